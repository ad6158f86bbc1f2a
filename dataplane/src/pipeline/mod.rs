//! What happens to each packet: forward, deliver, buffer, answer, or drop with a reason.
//!
//! There is no I/O here. Packets and rules go in; an [`Output`] collects what is to be sent.

mod access;
mod buffer;
mod config;
mod downlink;
mod inner;
mod linger;
mod meter;
mod names;
mod offload;
mod output;
mod peers;
mod probes;
mod router;
mod rules;
mod session;
mod shared;
mod signalling;
mod taps;
#[cfg(test)]
mod tests;
mod trace;
mod tunnel;
mod update;
mod uplink;

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use baton_gtpu::{Direction, Kind, Message};
use buffer::{Buffers, Origin};
pub use config::{Config, DataNetwork, Subnet};
pub use meter::ClosedRecord;
use meter::Meters;
use offload::{Detours, Shortcuts};
pub use output::{CapturedPacket, Event, Output, OutputIndex};
use peers::Peers;
use probes::Probes;
pub use rules::RuleError;
use rules::Rules;
use signalling::RateLimit;
pub use update::{Refusal, StagedUpdate};

use crate::layout::{SessionCounters, SessionCountersBytes};
pub use crate::{
    deprecated::pipeline::*,
    verdict::{DropReason, Outcome, Verdict},
};

pub struct Pipeline {
    limits: Limits,
    /// Absent until the first snapshot.
    config: Option<Arc<Config>>,
    rules: Rules,
    peers: Peers,
    buffers: Buffers,
    meters: Meters,
    shortcuts: Shortcuts,
    detours: Detours,
    probes: Probes,
    taps: taps::Taps,
    complaints: RateLimit,
    /// Sessions whose lost tunnel has been reported.
    lost: foldhash::HashSet<crate::SessionId>,
    linger_until: Option<Instant>,
    is_staging: bool,
    /// When usage records were last closed, and prefixes last advertised.
    closed_at: Instant,
    advertised_at: Instant,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The MTU of the links that carry tunnels.
    pub mtu: u16,
    pub session_buffer_bytes: usize,
    pub total_buffer_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            mtu: 1500,
            session_buffer_bytes: 8 << 20,
            total_buffer_bytes: 128 << 20,
        }
    }
}

/// What a pipeline holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Occupancy {
    pub sessions: usize,
    pub tunnels: usize,
    pub buffered_bytes: usize,
}

impl Pipeline {
    pub fn new(limits: Limits, now: Instant) -> Self {
        Self::with_fast_path(limits, now, Duration::ZERO, &[])
    }

    /// One with no fast path, that counts in memory which outlasts it.
    pub fn with_counters(
        limits: Limits,
        now: Instant,
        accounts: &'static [SessionCounters],
    ) -> Self {
        Self {
            meters: Meters::new(accounts, false, now, Duration::ZERO),
            ..Self::new(limits, now)
        }
    }

    /// One that shares a session's `accounts` with a fast path, and says in its output what that
    /// should do. `clock` is the time `now` as the fast path tells it.
    pub fn with_fast_path(
        limits: Limits,
        now: Instant,
        clock: Duration,
        accounts: &'static [SessionCounters],
    ) -> Self {
        Self {
            limits,
            config: None,
            rules: Rules::default(),
            peers: Peers::default(),
            buffers: Buffers::default(),
            meters: Meters::new(accounts, true, now, clock),
            shortcuts: Shortcuts::new(!accounts.is_empty()),
            detours: Detours::default(),
            probes: Probes::default(),
            taps: Default::default(),
            complaints: RateLimit::default(),
            lost: Default::default(),
            linger_until: None,
            is_staging: false,
            closed_at: now,
            advertised_at: now,
        }
    }

    /// Tells the time, and does what has come due. Call it before each batch, and when idle every so often.
    pub fn advance(&mut self, now: Instant, out: &mut Output) {
        self.meters.advance(now);
        self.detours.take_stock(&self.meters);
        self.probes.advance(now, out);
        if self
            .linger_until
            .take_if(|until| *until <= now && !self.is_staging)
            .is_some()
        {
            self.end_lingering(out);
        }
        let period = self
            .config
            .as_ref()
            .map(|config| config.usage_period)
            .filter(|period| !period.is_zero());
        if period.is_some_and(|period| now.saturating_duration_since(self.closed_at) >= period) {
            self.close_records(baton_proto::Cause::Period, out);
        }
        if now >= self.advertised_at + Duration::from_secs(router::INTERVAL.into()) {
            self.advertised_at = now;
            self.rules
                .sessions()
                .values()
                .for_each(|session| self.advertise_unasked(session, out));
        }
    }

    pub fn close_records(&mut self, cause: baton_proto::Cause, out: &mut Output) {
        self.closed_at = self.meters.now;
        self.rules
            .sessions()
            .values()
            .for_each(|session| self.meters.close(session, cause, out));
    }

    /// Handles a UDP datagram from a base station or another gateway.
    pub fn handle_datagram(&mut self, datagram: &[u8], from: SocketAddr, out: &mut Output) {
        let before = out.position();
        if let Some(verdict) = self.on_datagram(datagram, from, out) {
            self.copy_arrival((Some(from.ip()), datagram), verdict, before, out);
            out.record(verdict);
        }
    }

    fn on_datagram(
        &mut self,
        datagram: &[u8],
        from: SocketAddr,
        out: &mut Output,
    ) -> Option<Verdict> {
        if self.config.is_some() && !self.peers.knows(from.ip()) {
            return Some(Err(DropReason::UnknownPeer));
        }
        self.note_tunnel_detour(datagram);
        match Message::parse(datagram) {
            Err(_) => Some(Err(DropReason::MalformedGtp)),
            Ok(message) if matches!(message.header.kind, Kind::G_PDU | Kind::END_MARKER) => {
                let verdict = self.on_tunnel(&message, datagram, false, out);
                if let Err(reason) = verdict {
                    self.complain(reason, &message, from, out);
                }
                Some(verdict)
            }
            Ok(message) => self.answer(&message, from, out),
        }
    }

    /// Handles an IP packet from a data network or a subnet.
    pub fn handle_packet(&mut self, packet: &[u8], out: &mut Output) {
        // IPv6 multicast is the kernel's own talk to the device, and nobody's traffic.
        if packet.first().is_some_and(|first| first >> 4 == 6) && packet.get(24) == Some(&0xff) {
            return;
        }
        self.note_network_detour(packet);
        let before = out.position();
        let verdict = self.enter(Origin::Network, packet, false, out);
        self.copy_arrival((None, packet), verdict, before, out);
        out.record(verdict);
    }

    /// Takes back the usage of what could not be sent. `failed` is sorted.
    pub fn refund(&mut self, out: &Output, failed: &[OutputIndex]) {
        for (parcel, charge) in &out.charges {
            if failed.binary_search(parcel).is_ok() {
                self.meters.refund(*charge);
            }
        }
    }

    /// Which of the accounts are a session's.
    pub fn counter_slot(&self, session: &crate::SessionId) -> Option<u32> {
        Some(self.rules.sessions().get(session)?.slot.0)
    }

    /// Goes on with the usage record that an earlier process had open. `counted` is its accounts, as they lay in memory.
    pub fn resume_usage_record(
        &mut self,
        session: &crate::SessionId,
        began: Instant,
        counted: &SessionCountersBytes,
    ) {
        if let Some(session) = self.rules.sessions().get(session) {
            self.meters.resume(session.slot, began, counted);
        }
    }

    pub fn occupancy(&self) -> Occupancy {
        Occupancy {
            sessions: self.rules.sessions().len(),
            tunnels: self.rules.tunnel_count(),
            buffered_bytes: self.buffers.bytes(),
        }
    }

    fn on_tunnel(
        &mut self,
        message: &Message,
        datagram: &[u8],
        waited: bool,
        out: &mut Output,
    ) -> Verdict {
        let Some((session, hop, direction)) = self.rules.by_teid(message.header.teid) else {
            return self.on_peer_tunnel(message, out);
        };
        check_extensions(message, false)?;
        let session = session.clone();
        let hop = &session.hops[hop];
        match (direction, message.header.kind) {
            (Direction::Uplink, Kind::G_PDU) => self.uplink(&session, hop, message, out),
            (Direction::Uplink, _) => Err(DropReason::UnexpectedMessage),
            (Direction::Downlink, _) => {
                self.downlink(&session, hop, (message, datagram), waited, out)
            }
        }
    }
}

fn check_extensions(message: &Message, at_tunnel_end: bool) -> Result<(), DropReason> {
    let refused = message
        .extensions
        .into_iter()
        .any(|extension| extension.is_refused(at_tunnel_end));
    if refused {
        Err(DropReason::UnsupportedExtension)
    } else {
        Ok(())
    }
}
