//! Saying which entries of the fast path's maps to add and remove when the rules change.
//!
//! Accesses and policies are interned here, because each distinct one has entries of its own: they
//! are added with its first user, and removed when it is swept.
//!
//! Zones and policy entries carry the generation of their configuration. A new generation is
//! written beside the old and then put in force by one store, so that no packet sees a mixture.

use foldhash::HashSet;

use super::{
    forwarding,
    map_update::MapUpdate,
    policy::{data_off_filter, policy_entry},
};
use crate::{
    layout::{ForwardingKey, PolicyKey},
    metering::Meters,
    rules::{Access, Config, Intern, Interned, Interner, Policy, Session},
};

/// The source of the updates that keep the fast path's maps in line with the rules.
pub struct Publisher {
    /// Whether there is a fast path. Without one, this only interns.
    has_fast_path: bool,
    /// The generation that is in force.
    generation: u32,
    accesses: Interner<Access>,
    policies: Interner<Policy>,
    /// The keys of the protected addresses, which get no forwarding entry.
    withheld: HashSet<ForwardingKey>,
}

/// An interner that publishes the entries of each value that is new.
struct PublishingInterner<'a> {
    publisher: &'a mut Publisher,
    config: Option<&'a Config>,
    updates: &'a mut Vec<MapUpdate>,
}

/// A configuration, with the number under which the maps hold it.
#[derive(Clone, Copy)]
struct Generation<'a> {
    number: u32,
    config: &'a Config,
}

/// Whether entries are to be added or removed.
#[derive(Clone, Copy)]
enum Operation {
    Add,
    Remove,
}

impl Publisher {
    pub fn new(has_fast_path: bool) -> Self {
        Self {
            has_fast_path,
            generation: 0,
            accesses: Interner::default(),
            policies: Interner::default(),
            withheld: HashSet::default(),
        }
    }

    /// Whether there is a fast path to publish to.
    pub fn has_fast_path(&self) -> bool {
        self.has_fast_path
    }

    /// Writes a new configuration's entries, puts them in force, and removes the old one's.
    pub fn replace_config(
        &mut self,
        old: Option<&Config>,
        new: &Config,
        updates: &mut Vec<MapUpdate>,
    ) {
        if !self.has_fast_path {
            return;
        }
        let next = Generation {
            number: self.generation + 1,
            config: new,
        };
        next.update_all(&self.accesses, Operation::Add, updates);
        updates.push(MapUpdate::Generation(next.number));
        if let Some(previous) = self.current_generation(old) {
            previous.update_all(&self.accesses, Operation::Remove, updates);
        }
        self.generation = next.number;
    }

    /// An interner for new sessions' accesses and policies. `config` is the one in force.
    pub fn interner<'a>(
        &'a mut self,
        config: Option<&'a Config>,
        updates: &'a mut Vec<MapUpdate>,
    ) -> impl Intern {
        PublishingInterner {
            publisher: self,
            config,
            updates,
        }
    }

    /// Removes the forwarding entries whose keys a session no longer has.
    pub fn remove_stale_entries(
        &self,
        old: &Session,
        new: Option<&Session>,
        meters: &Meters,
        updates: &mut Vec<MapUpdate>,
    ) {
        if !meters.is_offloaded(old.slot) {
            return;
        }
        for (key, _) in forwarding::entries(old) {
            let is_kept =
                new.is_some_and(|new| forwarding::entries(new).any(|(kept, _)| kept == key));
            if !is_kept && !self.withheld.contains(&key) {
                updates.push(MapUpdate::Forwarding(key, None));
            }
        }
    }

    /// Writes those of a session's forwarding entries that are new or have changed.
    pub fn write_changed_entries(
        &self,
        old: Option<&Session>,
        new: &Session,
        meters: &Meters,
        updates: &mut Vec<MapUpdate>,
    ) {
        if !meters.is_offloaded(new.slot) {
            return;
        }
        for (key, entry) in forwarding::entries(new) {
            let is_unchanged =
                old.is_some_and(|old| forwarding::entries(old).any(|known| known == (key, entry)));
            if !is_unchanged && !self.withheld.contains(&key) {
                updates.push(MapUpdate::Forwarding(key, Some(entry)));
            }
        }
    }

    /// Sets the keys that get no forwarding entry, and removes or restores the entries that this
    /// concerns. `sessions` are the sessions that have an old or a new key.
    pub fn withhold<'a>(
        &mut self,
        keys: HashSet<ForwardingKey>,
        sessions: impl Iterator<Item = &'a Session>,
        meters: &Meters,
        updates: &mut Vec<MapUpdate>,
    ) {
        let mut changed: HashSet<&ForwardingKey> =
            keys.symmetric_difference(&self.withheld).collect();
        for session in sessions.filter(|session| meters.is_offloaded(session.slot)) {
            for (key, entry) in forwarding::entries(session) {
                if changed.remove(&key) {
                    let is_restored = !keys.contains(&key);
                    updates.push(MapUpdate::Forwarding(key, is_restored.then_some(entry)));
                }
            }
        }
        self.withheld = keys;
    }

    /// Now and then, drops the accesses and policies that no session uses, with their entries.
    pub fn sweep(&mut self, config: Option<&Config>, updates: &mut Vec<MapUpdate>) {
        let generation = self.current_generation(config);
        self.accesses.sweep(|access| {
            if let Some(generation) = generation {
                generation.update_access(access, Operation::Remove, updates);
            }
        });
        self.policies.sweep(|policy| {
            if self.has_fast_path && policy.needs_inspection() {
                updates.push(MapUpdate::Filter(policy.id(), None));
            }
        });
    }

    /// The generation that the maps hold, given the configuration in force.
    fn current_generation<'a>(&self, config: Option<&'a Config>) -> Option<Generation<'a>> {
        if !self.has_fast_path {
            return None;
        }
        Some(Generation {
            number: self.generation,
            config: config?,
        })
    }
}

impl Intern for PublishingInterner<'_> {
    fn intern_access(&mut self, access: Access) -> Interned<Access> {
        let generation = self.publisher.current_generation(self.config);
        self.publisher.accesses.intern(access, |added| {
            if let Some(generation) = generation {
                generation.update_access(added, Operation::Add, self.updates);
            }
        })
    }

    fn intern_policy(&mut self, policy: Policy) -> Interned<Policy> {
        let has_fast_path = self.publisher.has_fast_path;
        self.publisher.policies.intern(policy, |added| {
            if has_fast_path && added.needs_inspection() {
                let filter = Box::new(data_off_filter(added));
                let update = MapUpdate::Filter(added.id(), Some(filter));
                self.updates.push(update);
            }
        })
    }
}

impl Generation<'_> {
    /// Adds or removes the generation's zones, and every access's policy entries.
    fn update_all(
        self,
        accesses: &Interner<Access>,
        operation: Operation,
        updates: &mut Vec<MapUpdate>,
    ) {
        for (prefix, zone) in self.config.zones.prefixes() {
            updates.push(MapUpdate::Zone {
                generation: self.number,
                prefix,
                zone: operation.map_value(zone),
            });
        }
        for access in accesses.iter() {
            self.update_access(access, operation, updates);
        }
    }

    /// Adds or removes one access's policy entries. A plain relay's has none.
    fn update_access(
        self,
        access: &Interned<Access>,
        operation: Operation,
        updates: &mut Vec<MapUpdate>,
    ) {
        if !access.meets_network() {
            return;
        }
        for (zone_number, zone) in self.config.zones.numbered() {
            let Some(entry) = policy_entry(access, self.config, zone) else {
                continue;
            };
            let key = PolicyKey {
                generation: self.number,
                access_id: access.id(),
                zone: zone_number,
            };
            updates.push(MapUpdate::Policy(key, operation.map_value(entry)));
        }
    }
}

impl Operation {
    /// What a [`MapUpdate`] carries in order to do this with an entry.
    fn map_value<T>(self, value: T) -> Option<T> {
        match self {
            Self::Add => Some(value),
            Self::Remove => None,
        }
    }
}
