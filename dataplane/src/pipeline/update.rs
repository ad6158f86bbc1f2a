//! Changing the rules between two packets.

use std::{sync::Arc, time::Duration};

use baton_gtpu::{Kind, Message};
use baton_proto as wire;
use foldhash::{HashMap, HashSet};

use super::{
    Config, DropReason, Outcome, Output, Pipeline, RuleError, buffer::Origin, linger, meter::Mark,
    session::Session, tunnel::bare,
};
use crate::SessionId;

/// A session whose new rules were refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    pub session: SessionId,
    pub error: RuleError,
}

/// An update that has been checked, and is not in force yet.
#[derive(Default)]
pub struct StagedUpdate {
    snapshot: bool,
    pub(super) gone: Vec<SessionId>,
    pub(super) put: Vec<(SessionId, Result<Arc<Session>, RuleError>)>,
    /// The fast path has just carried packets of a session that changes. They must be out of the
    /// gateway before the commit, or they could follow an End Marker or enter the wrong record.
    pub needs_pause: bool,
}

/// A session's rules before and after.
type Change = (Option<Arc<Session>>, Option<Arc<Session>>);

impl Pipeline {
    pub fn configure(&mut self, config: Config) {
        self.reconfigure(config, &mut Output::default());
    }

    /// Like [`Self::configure`], with the edits that a fast path needs.
    pub fn reconfigure(&mut self, config: Config, out: &mut Output) {
        let (config, old) = (Arc::new(config), self.config.take());
        config
            .peers
            .iter()
            .for_each(|prefix| self.peers.add(*prefix, out));
        old.iter()
            .flat_map(|old| &old.peers)
            .for_each(|prefix| self.peers.remove(*prefix, out));
        self.shortcuts.configure(old.as_deref(), &config, out);
        self.probes.configure(&config.neighbours, out);
        self.config = Some(config);
    }

    /// Applies an update's sessions; its `config` goes through [`Self::configure`].
    /// A refused session keeps the rules that it had.
    pub fn apply_update(&mut self, update: wire::Update, out: &mut Output) -> Vec<Refusal> {
        let staged = self.stage_update(update, out);
        self.commit_update(staged, out)
    }

    /// The first half of [`Self::apply_update`]. From here on, the fast path passes up the packets of the
    /// sessions that change. Nothing else may be staged until the commit.
    pub fn stage_update(&mut self, update: wire::Update, out: &mut Output) -> StagedUpdate {
        let begins_linger = update.snapshot && update.linger_ms > 0;
        if begins_linger {
            self.linger_until = self
                .meters
                .now
                .checked_add(Duration::from_millis(update.linger_ms));
        }
        self.is_staging = true;
        let mut put = Vec::with_capacity(update.put.len());
        // Of a session that is named twice, the later counts.
        let last = HashMap::from_iter(
            update
                .put
                .iter()
                .enumerate()
                .map(|(index, session)| (&*session.id, index)),
        );
        // Messages are freed only afterwards. Rules built in their holes would keep their pages from the system.
        for (_, session) in update
            .put
            .iter()
            .enumerate()
            .filter(|(index, session)| last[&*session.id] == *index)
        {
            let old = self.rules.sessions().get(session.id.as_str());
            let id = old.map_or_else(|| session.id.as_str().into(), |old| old.id.clone());
            let sharing = &mut self.shortcuts.sharing(self.config.as_deref(), out);
            let new = Session::parse(id.clone(), session.clone(), sharing).map(|new| match old {
                Some(old) => linger::extend(
                    Some(Session {
                        slot: old.slot,
                        ..new
                    }),
                    old,
                    begins_linger,
                    sharing,
                )
                .filter(|new| *new != **old)
                .map_or_else(|| old.clone(), Arc::new),
                None => Arc::new(new),
            });
            put.push((id, new));
        }
        let named = HashSet::from_iter(put.iter().map(|(id, _)| id.as_str()));
        let mut gone = match update.snapshot {
            true => Vec::from_iter(
                self.rules
                    .sessions()
                    .keys()
                    .filter(|id| !named.contains(id.as_str()))
                    .cloned(),
            ),
            false => update
                .remove
                .into_iter()
                .filter(|id| !named.contains(&**id))
                .map(Into::into)
                .collect(),
        };
        let mut seen = HashSet::default();
        gone.retain(|id| {
            seen.insert(id.clone()) && {
                let (old, sharing) = (
                    self.rules.sessions().get(id),
                    &mut self.shortcuts.sharing(self.config.as_deref(), out),
                );
                let remains = old.and_then(|old| linger::extend(None, old, begins_linger, sharing));
                remains
                    .map(|remains| put.push((id.clone(), Ok(remains.into()))))
                    .is_none()
            }
        });
        let changes = put
            .iter()
            .filter_map(|(id, new)| Some((id, Some(&**new.as_ref().ok()?))));
        let mut needs_pause = false;
        for (id, new) in changes.chain(gone.iter().map(|id| (id, None))) {
            if let Some(old) = self.rules.sessions().get(id) {
                needs_pause |= self.detours.hold(old, new, &self.meters);
            }
        }
        StagedUpdate {
            snapshot: update.snapshot,
            gone,
            put,
            needs_pause,
        }
    }

    pub fn commit_update(&mut self, staged: StagedUpdate, out: &mut Output) -> Vec<Refusal> {
        self.is_staging = false;
        if staged.snapshot {
            self.lost.clear();
        }
        // Everything old goes first, so that what one session frees another may take.
        let olds = Vec::from_iter(staged.put.iter().map(|(id, _)| self.rules.remove(id)));
        let gone = Vec::from_iter(staged.gone.iter().filter_map(|id| self.rules.remove(id)));
        let (mut refusals, mut changes) = (Vec::new(), Vec::new());
        for old in gone {
            self.replay(&old.id, false, out);
            self.meters.end(&old, out);
            changes.push((Some(old), None));
        }
        for ((id, new), old) in staged.put.into_iter().zip(olds) {
            let before = out.position();
            match new.and_then(|new| self.admit(new, old.as_deref())) {
                Ok(new) if old.as_ref().is_some_and(|old| Arc::ptr_eq(old, &new)) => {}
                Ok(new) => {
                    self.meters.follow(old.as_deref(), &new, out);
                    self.summon_if_tapped(&new);
                    old.iter().for_each(|old| self.mark_ends(old, &new, out));
                    // A phone that was out of reach, or that data off kept from hearing, may lack its prefix.
                    if old
                        .as_ref()
                        .is_none_or(|old| old.audience() != new.audience())
                    {
                        self.advertise_unasked(&new, out);
                    }
                    changes.push((old, Some(new)));
                }
                Err(error) => {
                    refusals.push(Refusal {
                        session: id.clone(),
                        error,
                    });
                    // This fails only if the operator has given its TEIDs or address away.
                    if let Some(old) = old.filter(|old| self.rules.insert(old).is_err()) {
                        self.meters.end(&old, out);
                        changes.push((Some(old), None));
                    }
                }
            }
            // A new operator has not heard what is waiting.
            let idle = self
                .rules
                .sessions()
                .get(&id)
                .is_some_and(|s| s.hops.iter().any(|hop| hop.idle));
            self.replay(&id, idle && !staged.snapshot, out);
            self.copy_departures(&id, before, out);
        }
        self.publish(changes, out);
        refusals
    }

    fn admit(
        &mut self,
        mut new: Arc<Session>,
        old: Option<&Session>,
    ) -> Result<Arc<Session>, RuleError> {
        let fresh = Arc::get_mut(&mut new).filter(|_| old.is_none()).map(|new| {
            new.slot = self.meters.open();
            new.slot
        });
        self.rules
            .insert(&new)
            .inspect_err(|_| fresh.into_iter().for_each(|slot| self.meters.free(slot)))?;
        Ok(new)
    }

    /// Brings the peers and the fast path into line with sessions that have changed.
    fn publish(&mut self, changes: Vec<Change>, out: &mut Output) {
        for new in changes.iter().filter_map(|(_, new)| new.as_deref()) {
            new.peers()
                .for_each(|peer| self.peers.add(peer.address.into(), out));
        }
        for (old, new) in &changes {
            old.iter().for_each(|old| _ = self.lost.remove(&old.id));
            old.iter()
                .flat_map(|old| old.peers())
                .for_each(|peer| self.peers.remove(peer.address.into(), out));
            self.shortcuts
                .withdraw(old.as_deref(), new.as_deref(), &self.meters, out);
        }
        for (old, new) in changes {
            self.shortcuts
                .offer(old.as_deref(), new.as_deref(), &self.meters, out);
        }
        self.shortcuts.sweep(self.config.as_deref(), out);
        self.detours.end_holds();
    }

    fn mark_ends(&self, old: &Session, new: &Session, out: &mut Output) {
        for before in old.hops.iter().filter(|hop| hop.uplink_teid.is_some()) {
            if let Some(left) = &before.downstream
                && let Some(after) = new
                    .hops
                    .iter()
                    .find(|hop| hop.uplink_teid == before.uplink_teid)
                && !after.idle
                && after.downstream.map(|tunnel| tunnel.to) != Some(left.to)
            {
                let sent = left.send(
                    &bare(Kind::END_MARKER, &[]),
                    None,
                    Mark::default(),
                    &self.limits,
                    out,
                );
                let verdict = sent.map(|_| Outcome::EndMarker);
                out.record(verdict);
            }
        }
    }

    /// Runs a session's buffer through the current rules, ahead of any new packet.
    fn replay(&mut self, id: &SessionId, still_reported: bool, out: &mut Output) {
        for (origin, packet) in self.buffers.take(id, still_reported).packets {
            let verdict = match (origin, Message::parse(&packet)) {
                (Origin::Tunnel { .. }, Ok(message)) => {
                    self.on_tunnel(&message, &packet, true, out)
                }
                _ => self.enter(origin, &packet, true, out),
            };
            if verdict != Ok(Outcome::Buffered) {
                out.record(verdict.map_err(|_| DropReason::BufferDiscarded));
            }
        }
    }
}
