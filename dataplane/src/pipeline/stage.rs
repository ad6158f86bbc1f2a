//! The first half of an update: working out each session's new rules, without putting any in force.
//!
//! Staging is apart from the commit so that the daemon can wait between the two for packets that
//! are still in the fast path. `offload/punt_order.rs` says why. The pipeline goes on forwarding by
//! the old rules meanwhile.

use std::{sync::Arc, time::Duration};

use baton_proto as wire;
use foldhash::{HashMap, HashSet};

use super::{output::Output, state::Pipeline};
use crate::rules::{
    Intern, RuleError, Session, SessionId, SessionTable,
    linger::{self, Linger},
};

/// An update that has been checked, and is not in force yet. No session is in it twice.
#[derive(Default)]
pub struct StagedUpdate {
    pub(super) is_snapshot: bool,
    /// The sessions that get new rules.
    pub(super) puts: Vec<StagedSession>,
    /// The sessions that end.
    pub(super) removals: Vec<SessionId>,
    /// Whether the fast path has just carried packets of a session that changes.
    ///
    /// The caller must then wait for an RCU grace period, while the pipeline goes on forwarding.
    /// Those packets must be out of the gateway before the commit. Otherwise they could follow an
    /// End Marker, or be counted in the wrong usage record.
    pub needs_pause: bool,
}

/// One session's new rules, or the reason why they are malformed.
pub(super) struct StagedSession {
    pub id: SessionId,
    /// The new rules. If nothing changes, this is the very `Arc` that is in force.
    pub rules: Result<Arc<Session>, RuleError>,
}

impl Pipeline {
    /// Checks an update's sessions, and has the fast path punt the packets of those that change.
    ///
    /// Nothing else may be staged until [`Self::commit_update`].
    pub fn stage_update(&mut self, update: wire::Update, out: &mut Output) -> StagedUpdate {
        self.has_staged_update = true;
        let linger = self.start_linger_timer(&update);
        let mut staged = self.stage_sessions(&update, linger, out);
        staged.needs_pause = self.hold_changing_sessions(&staged);
        // The messages are freed only now, to avoid fragmenting the heap. Otherwise rules would be
        // allocated in the gaps, and keep those pages from going back to the system.
        drop(update);
        staged
    }

    /// The update that removes every lingering hop.
    pub(super) fn stage_linger_expiry(&self) -> StagedUpdate {
        let mut staged = StagedUpdate::default();
        for session in self.sessions.iter() {
            if session.hops.iter().any(|hop| hop.is_lingering) {
                staged.keep_or_remove(session.id.clone(), linger::expire(session));
            }
        }
        staged
    }

    /// Starts the time of lingering, if the update is a snapshot that asks for it. Returns which
    /// hops linger.
    fn start_linger_timer(&mut self, update: &wire::Update) -> Linger {
        if !update.snapshot || update.linger_ms == 0 {
            return Linger::AlreadyLingering;
        }
        let duration = Duration::from_millis(update.linger_ms);
        self.linger_until = self.meters.now().checked_add(duration);
        Linger::AnyRelayHop
    }

    /// Works out the new rules of every session that an update puts or removes.
    fn stage_sessions(
        &mut self,
        update: &wire::Update,
        linger: Linger,
        out: &mut Output,
    ) -> StagedUpdate {
        let config = self.config.as_deref();
        let interner = &mut self.publisher.interner(config, &mut out.map_updates);
        let mut staged = StagedUpdate {
            is_snapshot: update.snapshot,
            puts: Vec::with_capacity(update.put.len()),
            ..StagedUpdate::default()
        };

        for message in last_of_each_id(&update.put) {
            let old = self.sessions.by_wire_id(&message.id);
            staged.puts.push(stage_put(message, old, linger, interner));
        }

        // A session that the update removes stays on if any of its hops linger.
        for id in ids_to_remove(update, &self.sessions) {
            let old = self.sessions.by_id(&id);
            let remainder = old.and_then(|old| linger::remainder(old, linger, interner));
            staged.keep_or_remove(id, remainder);
        }
        staged
    }

    /// Has the fast path punt the packets of the sessions that change or end. Returns whether any
    /// of those packets may still be in it.
    fn hold_changing_sessions(&mut self, staged: &StagedUpdate) -> bool {
        let mut needs_pause = false;
        for put in &staged.puts {
            if let Ok(new) = &put.rules
                && let Some(old) = self.sessions.by_id(&put.id)
            {
                needs_pause |= self.punt_order.hold(old, Some(new), &self.meters);
            }
        }
        for id in &staged.removals {
            if let Some(old) = self.sessions.by_id(id) {
                needs_pause |= self.punt_order.hold(old, None, &self.meters);
            }
        }
        needs_pause
    }
}

impl StagedUpdate {
    /// Stages what remains of a session, or its removal if nothing does.
    fn keep_or_remove(&mut self, id: SessionId, remainder: Option<Session>) {
        match remainder {
            Some(session) => self.puts.push(StagedSession {
                id,
                rules: Ok(Arc::new(session)),
            }),
            None => self.removals.push(id),
        }
    }
}

/// Parses one session's new rules. `old` is what it has now, if it is here already.
fn stage_put(
    message: &wire::Session,
    old: Option<&Arc<Session>>,
    linger: Linger,
    interner: &mut impl Intern,
) -> StagedSession {
    let id = match old {
        Some(old) => old.id.clone(),
        None => SessionId::from(message.id.as_str()),
    };
    let rules = Session::parse(id.clone(), message, interner).map(|new| match old {
        Some(old) => carry_over(old, new, linger, interner),
        None => Arc::new(new),
    });
    StagedSession { id, rules }
}

/// Gives a session's new rules its slot and its lingering hops. Returns `old` if nothing changes.
fn carry_over(
    old: &Arc<Session>,
    mut new: Session,
    linger: Linger,
    interner: &mut impl Intern,
) -> Arc<Session> {
    new.slot = old.slot;
    linger::extend(&mut new, old, linger, interner);
    if new == **old {
        Arc::clone(old)
    } else {
        Arc::new(new)
    }
}

/// The messages in their order, leaving out any whose session is named again later.
fn last_of_each_id(messages: &[wire::Session]) -> impl Iterator<Item = &wire::Session> {
    let indexed = messages.iter().enumerate();
    let last_index: HashMap<&str, usize> = indexed
        .clone()
        .map(|(index, message)| (message.id.as_str(), index))
        .collect();
    indexed
        .filter(move |(index, message)| last_index[message.id.as_str()] == *index)
        .map(|(_, message)| message)
}

/// The sessions that an update removes, each once. One that it also puts is not removed.
///
/// A snapshot removes every session that it does not name, and a delta those that it lists.
fn ids_to_remove(update: &wire::Update, sessions: &SessionTable) -> Vec<SessionId> {
    let mut seen: HashSet<&str> = update.put.iter().map(|put| put.id.as_str()).collect();
    let mut ids = Vec::new();
    if update.snapshot {
        for session in sessions.iter() {
            if !seen.contains(session.id.as_str()) {
                ids.push(session.id.clone());
            }
        }
    } else {
        for id in &update.remove {
            if seen.insert(id) {
                ids.push(SessionId::from(id.as_str()));
            }
        }
    }
    ids
}
