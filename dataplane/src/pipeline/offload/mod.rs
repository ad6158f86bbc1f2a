//! What the pipeline tells the fast path. Every decision of policy is made here, ahead of the
//! packets; whatever has no answer in the maps comes up.

mod detours;
mod lanes;
mod rulings;

pub(super) use detours::Detours;

use super::{
    Config, Output,
    access::Access,
    meter::{Meters, Policy},
    session::{Session, Sharing},
    shared::{Pool, Shared},
};

use crate::offload::MapUpdate;

pub(super) struct Shortcuts {
    has_fast_path: bool,
    generation: u32,
    accesses: Pool<Access>,
    policies: Pool<Policy>,
}

struct Publisher<'a> {
    shortcuts: &'a mut Shortcuts,
    config: Option<&'a Config>,
    out: &'a mut Output,
}

impl Shortcuts {
    pub fn new(has_fast_path: bool) -> Self {
        Self {
            has_fast_path,
            generation: 0,
            accesses: Pool::default(),
            policies: Pool::default(),
        }
    }

    pub fn configure(&mut self, old: Option<&Config>, new: &Config, out: &mut Output) {
        if !self.has_fast_path {
            return;
        }
        let edit_all = |config: &Config, generation, present: bool, out: &mut Output| {
            for (prefix, zone) in config.zone_index.iter() {
                out.edit(MapUpdate::Zone {
                    generation,
                    prefix,
                    zone: present.then_some(*zone as u32),
                });
            }
            self.accesses
                .iter()
                .for_each(|access| rulings::edit(access, config, generation, present, out));
        };
        edit_all(new, self.generation + 1, true, out);
        out.edit(MapUpdate::Generation(self.generation + 1));
        old.into_iter()
            .for_each(|old| edit_all(old, self.generation, false, out));
        self.generation += 1;
    }

    pub fn sharing<'a>(
        &'a mut self,
        config: Option<&'a Config>,
        out: &'a mut Output,
    ) -> impl Sharing {
        Publisher {
            config: config.filter(|_| self.has_fast_path),
            shortcuts: self,
            out,
        }
    }

    /// Removes the lanes that a session no longer has.
    pub fn withdraw(
        &self,
        old: Option<&Session>,
        new: Option<&Session>,
        meters: &Meters,
        out: &mut Output,
    ) {
        for (key, _) in lanes::of(old, meters) {
            if lanes::of(new, meters).all(|(kept, _)| kept != key) {
                out.edit(MapUpdate::Forwarding(key, None));
            }
        }
    }

    pub fn offer(
        &self,
        old: Option<&Session>,
        new: Option<&Session>,
        meters: &Meters,
        out: &mut Output,
    ) {
        for (key, lane) in lanes::of(new, meters) {
            if lanes::of(old, meters).all(|known| known != (key, lane)) {
                out.edit(MapUpdate::Forwarding(key, Some(lane)));
            }
        }
    }

    pub fn sweep(&mut self, config: Option<&Config>, out: &mut Output) {
        let config = config.filter(|_| self.has_fast_path);
        self.accesses.sweep(|access| {
            config
                .iter()
                .for_each(|c| rulings::edit(access, c, self.generation, false, out))
        });
        self.policies.sweep(|policy| {
            if self.has_fast_path && policy.inspects() {
                out.edit(MapUpdate::Filter(policy.id(), None));
            }
        });
    }
}

impl Sharing for Publisher<'_> {
    fn access(&mut self, access: Access) -> Shared<Access> {
        let Shortcuts {
            accesses,
            generation,
            ..
        } = self.shortcuts;
        accesses.share(access, |new| {
            self.config
                .iter()
                .for_each(|c| rulings::edit(new, c, *generation, true, self.out))
        })
    }

    fn policy(&mut self, policy: Policy) -> Shared<Policy> {
        self.shortcuts.policies.share(policy, |new| {
            if self.shortcuts.has_fast_path && new.inspects() {
                self.out.edit(MapUpdate::Filter(
                    new.id(),
                    Some(rulings::filter(new).into()),
                ));
            }
        })
    }
}
