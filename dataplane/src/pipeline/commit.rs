//! The second half of an update: putting new rules in force between two packets.
//!
//! For each session, the commit closes the usage record if need be, sends End Markers down the
//! tunnels that it leaves, and then empties its buffer into the new ones. All of that is in the
//! output before the next packet is read, which keeps flows in order.

use std::sync::Arc;

use baton_gtpu::{Kind, Message};
use baton_proto as wire;

use super::{
    buffer::{Origin, Pass, WaitingReport},
    encapsulation::{new_message, send_in_tunnel},
    output::Output,
    router_advertisement::AdvertisementTarget,
    stage::{StagedSession, StagedUpdate},
    state::Pipeline,
};
use crate::{
    rules::{Config, Hop, RuleError, Session, SessionId},
    service_class::ServiceClass,
    verdict::{DropReason, Outcome},
};

/// A session whose new rules were refused. It keeps the rules that it had.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    pub session: SessionId,
    pub error: RuleError,
}

/// A session's rules before and after a commit. It begins or ends where one is absent.
struct Change {
    old: Option<Arc<Session>>,
    new: Option<Arc<Session>>,
}

/// What a commit has done so far.
#[derive(Default)]
struct CommitLog {
    changes: Vec<Change>,
    refusals: Vec<Refusal>,
}

impl Pipeline {
    /// Puts a configuration in force, in a pipeline that has no fast path.
    pub fn configure(&mut self, config: Config) {
        self.reconfigure(config, &mut Output::default());
    }

    /// Puts a configuration in force, and adds the map updates that a fast path needs to `out`.
    pub fn reconfigure(&mut self, config: Config, out: &mut Output) {
        let old = self.config.take();
        // New peers are added first, so that one in both configurations is never missing.
        for prefix in &config.peers {
            self.peers.add(*prefix, &mut out.map_updates);
        }
        if let Some(old) = &old {
            for prefix in &old.peers {
                self.peers.remove(*prefix, &mut out.map_updates);
            }
        }
        self.publisher
            .replace_config(old.as_deref(), &config, &mut out.map_updates);
        self.neighbours.configure(&config.neighbours, out);
        self.base_stations.configure(&config.base_stations);
        self.config = Some(Arc::new(config));
    }

    /// Stages and commits an update's sessions at once, for callers that have no fast path to wait
    /// for. The update's `config` is ignored: pass it to [`Self::configure`] first.
    pub fn apply_update(&mut self, update: wire::Update, out: &mut Output) -> Vec<Refusal> {
        let staged = self.stage_update(update, out);
        self.commit_update(staged, out)
    }

    /// Puts a staged update in force, except for the sessions that it returns as refused.
    pub fn commit_update(&mut self, staged: StagedUpdate, out: &mut Output) -> Vec<Refusal> {
        self.has_staged_update = false;
        if staged.is_snapshot {
            self.reported_lost.clear();
        }

        // All old rules go first, so that one session may take a TEID or address from another.
        let mut replaced = Vec::with_capacity(staged.puts.len());
        for put in &staged.puts {
            replaced.push(self.sessions.remove(&put.id));
        }
        let mut removed = Vec::new();
        for id in &staged.removals {
            if let Some(old) = self.sessions.remove(id) {
                removed.push(old);
            }
        }

        let mut log = CommitLog::default();
        for old in removed {
            self.replay_buffer(&old.id, WaitingReport::Reset, out);
            self.end_session(old, &mut log, out);
        }
        for (put, old) in staged.puts.into_iter().zip(replaced) {
            let id = put.id.clone();
            let position = out.position();
            self.commit_session(put, old, &mut log, out);
            // A snapshot may come from a new operator, which has not heard what is waiting.
            let is_idle = self.sessions.by_id(&id).is_some_and(|now| now.is_idle());
            let report = if is_idle && !staged.is_snapshot {
                WaitingReport::Keep
            } else {
                WaitingReport::Reset
            };
            self.replay_buffer(&id, report, out);
            self.capture_departures(&id, position, out);
        }

        self.publish_changes(log.changes, out);
        self.publisher
            .sweep(self.config.as_deref(), &mut out.map_updates);
        self.punt_order.schedule_release();
        log.refusals
    }

    /// Puts one session's new rules in the table, or else its old ones back.
    fn commit_session(
        &mut self,
        put: StagedSession,
        old: Option<Arc<Session>>,
        log: &mut CommitLog,
        out: &mut Output,
    ) {
        let inserted = put.rules.and_then(|new| match old {
            Some(_) => self.sessions.insert(&new).map(|()| new),
            None => self.insert_new_session(new),
        });
        let new = match inserted {
            Ok(new) => new,
            Err(error) => {
                let session = put.id;
                log.refusals.push(Refusal { session, error });
                // This fails only if the operator has given the old TEIDs or address away.
                if let Some(old) = old
                    && self.sessions.insert(&old).is_err()
                {
                    self.end_session(old, log, out);
                }
                return;
            }
        };
        let is_unchanged = old.as_ref().is_some_and(|old| Arc::ptr_eq(old, &new));
        if !is_unchanged {
            self.handle_new_rules(old.as_deref(), &new, out);
            let new = Some(new);
            log.changes.push(Change { old, new });
        }
    }

    /// Gives a slot to a session that had no rules here, and puts it in the table.
    fn insert_new_session(&mut self, mut session: Arc<Session>) -> Result<Arc<Session>, RuleError> {
        let slot = self.meters.allocate_slot();
        // Nothing else refers to the session yet, so this makes no copy.
        Arc::make_mut(&mut session).slot = slot;
        if let Err(error) = self.sessions.insert(&session) {
            self.meters.free_slot(slot);
            return Err(error);
        }
        Ok(session)
    }

    /// Closes the last usage record of a session that has left the table.
    fn end_session(&mut self, old: Arc<Session>, log: &mut CommitLog, out: &mut Output) {
        self.meters.end_session(&old, &mut out.records);
        log.changes.push(Change {
            old: Some(old),
            new: None,
        });
    }

    /// Does what a change of rules calls for, before the session's buffer is emptied.
    fn handle_new_rules(&mut self, old: Option<&Session>, new: &Session, out: &mut Output) {
        self.meters.handle_rule_change(old, new, &mut out.records);
        self.update_capture_flag(new);
        if let Some(old) = old {
            self.send_end_markers(old, new, out);
        }
        // A UE that was out of reach, or that data off kept from hearing, may lack its prefix.
        if old.is_none_or(|old| AdvertisementTarget::new(old) != AdvertisementTarget::new(new)) {
            self.advertise_unsolicited(new, out);
        }
    }

    /// Sends an End Marker (TS 29.281 clause 7.3.2) down each tunnel that a hop has switched from.
    fn send_end_markers(&self, old: &Session, new: &Session, out: &mut Output) {
        for old_hop in &old.hops {
            if let Some(old_tunnel) = &old_hop.downstream
                && has_switched_downlink(old_hop, new)
            {
                let sent = send_in_tunnel(
                    old_tunnel,
                    &new_message(Kind::END_MARKER, &[]),
                    None,
                    ServiceClass::default(),
                    &self.limits,
                    out,
                );
                let verdict = sent.map(|_| Outcome::EndMarker);
                out.count_verdict(verdict);
            }
        }
    }

    /// Runs a session's buffered packets through the current rules, ahead of any new packet.
    fn replay_buffer(&mut self, id: &SessionId, report: WaitingReport, out: &mut Output) {
        for packet in self.buffers.take(id, report) {
            let bytes = &packet.bytes;
            let verdict = match packet.origin {
                Origin::Tunnel { .. } => match Message::parse(bytes) {
                    Ok(message) => self.handle_tunnel_message(&message, bytes, Pass::Replay, out),
                    Err(_) => Err(DropReason::MalformedGtp),
                },
                Origin::OtherUe => self.handle_ue_to_ue(bytes, Pass::Replay, out),
                origin => self.enter_path(origin, bytes, Pass::Replay, out),
            };
            match verdict {
                // The packet was counted as buffered when it came.
                Ok(Outcome::Buffered) => {}
                Ok(outcome) => out.count_verdict(Ok(outcome)),
                Err(_) => out.count_verdict(Err(DropReason::BufferDiscarded)),
            }
        }
    }

    /// Brings the peers and the forwarding entries into line with the sessions that have changed.
    fn publish_changes(&mut self, changes: Vec<Change>, out: &mut Output) {
        let updates = &mut out.map_updates;
        // New peers are added first, so that one which stays is never missing.
        for new in changes.iter().filter_map(|change| change.new.as_ref()) {
            for address in new.peer_addresses() {
                self.peers.add(address.into(), updates);
            }
        }
        // Stale entries go before any is written, since a key may pass to another session.
        for change in &changes {
            let Some(old) = &change.old else { continue };
            self.reported_lost.remove(&old.id);
            for address in old.peer_addresses() {
                self.peers.remove(address.into(), updates);
            }
            self.publisher
                .remove_stale_entries(old, change.new.as_deref(), &self.meters, updates);
        }
        // This loop drops the old rules, so that a sweep finds what only they used.
        for change in changes {
            let Some(new) = &change.new else { continue };
            self.publisher
                .write_changed_entries(change.old.as_deref(), new, &self.meters, updates);
        }
    }
}

/// Whether a hop goes on in the new rules, for a connected UE, and sends downlink elsewhere.
///
/// A hop is known by its uplink TEID. One that only forwards between base stations has none, and
/// sends no End Marker of its own.
fn has_switched_downlink(old_hop: &Hop, new: &Session) -> bool {
    let Some(teid) = old_hop.uplink_teid else {
        return false;
    };
    let Some(new_hop) = new.hops.iter().find(|hop| hop.uplink_teid == Some(teid)) else {
        return false;
    };
    !new_hop.is_idle && new_hop.downstream_endpoint() != old_hop.downstream_endpoint()
}
