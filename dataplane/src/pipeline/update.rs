//! Changing the rules between two packets.

use std::sync::Arc;

use baton_gtpu::{Kind, Message};
use baton_proto as wire;

use super::{
    Config, DropReason, Outcome, Output, Pipeline, RuleError, SessionId, buffer::Origin, meter::Mark,
    rules::Session, tunnel::bare,
};

impl Pipeline {
    pub fn configure(&mut self, config: Config) {
        self.config = Some(config.into());
    }

    /// Applies an update's sessions; its `config` goes through [`Self::configure`].
    /// A refused session keeps the rules that it had.
    pub fn apply(&mut self, update: wire::Update, out: &mut Output) -> Vec<(SessionId, RuleError)> {
        let mut gone: Vec<SessionId> = match update.snapshot {
            true => self.rules.sessions().keys().cloned().collect(),
            false => update.remove.into_iter().map(Into::into).collect(),
        };
        // Everything old goes first, so that what one session frees another may take.
        let olds: Vec<_> = update.put.iter().map(|session| self.rules.remove(&session.id)).collect();
        gone.retain(|id| self.rules.remove(id).is_some());
        for id in gone {
            self.replay(&id, false, out);
            self.meters.remove(&id, self.now, out);
        }

        let mut refusals = Vec::new();
        for (session, old) in update.put.into_iter().zip(olds) {
            let id = SessionId::from(session.id.as_str());
            let new = Session::parse(session).map(Arc::new);
            match (new.and_then(|new| self.rules.insert(new.clone()).map(|()| new)), old) {
                (Ok(new), old) => {
                    self.meters.follow(&new, self.now, out);
                    old.iter().for_each(|old| self.mark_ends(old, &new, out));
                    // A phone that was out of reach, or that data off kept from hearing, may lack its prefix.
                    if old.is_none_or(|old| old.audience() != new.audience()) {
                        self.advertise_unasked(&new, out);
                    }
                }
                (Err(error), old) => {
                    refusals.push((id.clone(), error));
                    // This fails only if the operator has given its TEIDs or address away.
                    let _ = old.map(|old| self.rules.insert(old));
                }
            }
            // A new operator has not heard what is waiting.
            let idle = self.rules.sessions().get(&id).is_some_and(|s| s.hops.iter().any(|hop| hop.idle));
            self.replay(&id, idle && !update.snapshot, out);
        }
        refusals
    }

    fn mark_ends(&self, old: &Session, new: &Session, out: &mut Output) {
        for before in old.hops.iter().filter(|hop| hop.uplink_teid.is_some()) {
            if let Some(left) = &before.downstream
                && let Some(after) = new.hops.iter().find(|hop| hop.uplink_teid == before.uplink_teid)
                && !after.idle
                && after.downstream.map(|tunnel| tunnel.to) != Some(left.to)
            {
                let sent = left.send(&bare(Kind::END_MARKER, &[]), None, Mark::default(), &self.limits, out);
                out.record(sent.map(|()| Outcome::EndMarker));
            }
        }
    }

    /// Runs a session's buffer through the current rules, ahead of any new packet.
    fn replay(&mut self, id: &SessionId, still_reported: bool, out: &mut Output) {
        self.replaying = true;
        for (origin, packet) in self.buffers.take(id, still_reported).packets {
            let verdict = match (origin, Message::parse(&packet)) {
                (Origin::Tunnel { .. }, Ok(message)) => self.on_tunnel(&message, &packet, out),
                _ => self.enter(origin, &packet, out),
            };
            if verdict != Ok(Outcome::Buffered) {
                out.record(verdict.map_err(|_| DropReason::BufferDiscarded));
            }
        }
        self.replaying = false;
    }
}
