//! Finding out what would become of a packet, by running it through a copy of the pipeline.

use std::{sync::Arc, time::Duration};

use baton_gtpu::PORT;
use baton_proto::{self as wire, DataOff};

use super::{
    capture::Arrival,
    output::{Output, Position},
    state::Pipeline,
};
use crate::{
    rules::Session,
    verdict::{DropReason, Outcome, Verdict, verdict_label},
};

/// Why uplink passed although its session's data is off.
#[derive(Clone, Copy, PartialEq)]
enum DataOffPass {
    Exempt,
    /// The packet passed only to show whether its connection is exempt.
    Provisional,
}

impl Pipeline {
    /// Says what would become of a packet, and why. Nothing is sent, counted or buffered.
    pub fn trace(&self, packet: &wire::Packet) -> wire::Ruling {
        let arrival = Arrival {
            peer: wire::decode_address(&packet.peer),
            bytes: &packet.bytes,
        };
        let mut copy = self.copy_for_dry_run(arrival);
        let mut out = Output::default();
        match arrival.peer {
            Some(peer) => copy.handle_datagram(arrival.bytes, (peer, PORT).into(), &mut out),
            None => copy.handle_packet(arrival.bytes, &mut out),
        }
        let verdict = counted_verdict(&out);

        let sessions = copy.concerned_sessions(arrival);
        let data_off_pass = sessions
            .by_teid
            .and_then(|sender| copy.data_off_pass(sender));
        let mut rule = copy.explain(arrival, verdict).unwrap_or_default();
        rule += match data_off_pass {
            Some(DataOffPass::Exempt) => "; data is off, but this is exempt",
            Some(DataOffPass::Provisional) => {
                "; data is off, so it depends on what the connection says first"
            }
            None => "",
        };
        let receiver = sessions.by_destination.or(sessions.by_teid);
        let sent = match verdict {
            Ok(_) => out.copy_since(Position::default()).pop(),
            Err(_) => None,
        };
        wire::Ruling {
            verdict: verdict_label(verdict).to_owned(),
            dropped: verdict.is_err(),
            rule,
            sent,
            provisional: data_off_pass == Some(DataOffPass::Provisional),
            pages: verdict == Ok(Outcome::Buffered) && receiver.is_some_and(Session::is_idle),
        }
    }

    /// A pipeline with this one's configuration, and copies of the sessions that a packet concerns.
    fn copy_for_dry_run(&self, arrival: Arrival) -> Self {
        // The copied token buckets hold times by the fast path's clock.
        let clock = Duration::from_nanos(self.meters.clock_ns());
        let mut copy = Self::with_fast_path(self.limits, self.meters.now(), clock, &[]);
        copy.config = self.config.clone();
        if let Some(peer) = arrival.peer
            && self.peers.contains(peer)
        {
            copy.peers.add(peer.into(), &mut Vec::new());
        }
        for session in self.concerned_sessions(arrival).iter() {
            let session = Arc::new(Session {
                slot: copy.meters.allocate_copy(&self.meters, session.slot),
                ..session.clone()
            });
            // If the two sessions are one, the second copy is refused.
            let _ = copy.sessions.insert(&session);
        }
        copy
    }

    /// Why data off let the dry run's uplink through, if it filters the session and did so here.
    fn data_off_pass(&self, sender: &Session) -> Option<DataOffPass> {
        let is_filtered = sender.has_policy_that(|policy| policy.data_off == DataOff::Filter);
        if !is_filtered || self.meters.open_record(sender.slot).uplink_packets == 0 {
            return None;
        }
        if self.meters.is_exempt_used(sender.slot) {
            Some(DataOffPass::Exempt)
        } else {
            Some(DataOffPass::Provisional)
        }
    }
}

/// The verdict of the one packet that an output has counted. An ignored packet has no session.
fn counted_verdict(out: &Output) -> Verdict {
    for &outcome in Outcome::ALL {
        if out.count(outcome) > 0 {
            return Ok(outcome);
        }
    }
    for &reason in DropReason::ALL {
        if out.dropped(reason) > 0 {
            return Err(reason);
        }
    }
    Err(DropReason::NoSession)
}
