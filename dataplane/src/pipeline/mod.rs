//! What happens to each packet: forward, deliver, buffer, answer, or drop with a reason.
//!
//! There is no I/O here. Packets and rules go in; an [`Output`] collects what is to be sent.

mod buffer;
mod config;
mod downlink;
mod inner;
mod meter;
mod names;
mod output;
mod router;
mod rules;
mod signalling;
#[cfg(test)]
mod tests;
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
use inner::Inner;
use meter::Meters;
pub use meter::Record;
pub use output::{DropReason, Outcome, Output};
use rules::Rules;
pub use rules::{RuleError, SessionId};
use signalling::RateLimit;

pub struct Pipeline {
    limits: Limits,
    /// Absent until the first snapshot.
    config: Option<Arc<Config>>,
    rules: Rules,
    buffers: Buffers,
    meters: Meters,
    complaints: RateLimit,
    now: Instant,
    /// The packets in hand come from a buffer.
    replaying: bool,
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
        Self { mtu: 1500, session_buffer_bytes: 8 << 20, total_buffer_bytes: 128 << 20 }
    }
}

/// What a pipeline holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holdings {
    pub sessions: usize,
    pub tunnels: usize,
    pub buffered_bytes: usize,
}

type Verdict = Result<Outcome, DropReason>;

impl Pipeline {
    pub fn new(limits: Limits, now: Instant) -> Self {
        Self {
            limits,
            config: None,
            rules: Rules::default(),
            buffers: Buffers::default(),
            meters: Meters::default(),
            complaints: RateLimit::default(),
            now,
            replaying: false,
            closed_at: now,
            advertised_at: now,
        }
    }

    /// Tells the time, and does what has come due. Call it before each batch, and when idle every so often.
    pub fn advance(&mut self, now: Instant, out: &mut Output) {
        self.now = now;
        let period =
            self.config.as_ref().map(|config| config.usage_period).filter(|period| !period.is_zero());
        if period.is_some_and(|period| now >= self.closed_at + period) {
            self.close_records(baton_proto::Cause::Period, out);
        }
        if now >= self.advertised_at + Duration::from_secs(router::INTERVAL.into()) {
            self.advertised_at = now;
            for session in Vec::from_iter(self.rules.sessions().values().cloned()) {
                self.advertise_unasked(&session, out);
            }
        }
    }

    pub fn close_records(&mut self, cause: baton_proto::Cause, out: &mut Output) {
        self.closed_at = self.now;
        self.meters.close_all(cause, self.now, out);
    }

    /// Handles a UDP datagram from a base station or another gateway.
    pub fn handle_datagram(&mut self, datagram: &[u8], from: SocketAddr, out: &mut Output) {
        let verdict = match Message::parse(datagram) {
            Err(_) => Err(DropReason::MalformedGtp),
            Ok(message) if matches!(message.header.kind, Kind::G_PDU | Kind::END_MARKER) => {
                let verdict = self.on_tunnel(&message, datagram, out);
                if let Err(reason) = verdict {
                    self.complain(reason, &message, from, out);
                }
                verdict
            }
            Ok(message) => signalling::answer(&message, from, out),
        };
        out.record(verdict);
    }

    /// Handles an IP packet from a data network or a subnet.
    pub fn handle_packet(&mut self, packet: &[u8], out: &mut Output) {
        let verdict = self.enter(Origin::Network, packet, out);
        out.record(verdict);
    }

    pub fn holdings(&self) -> Holdings {
        Holdings {
            sessions: self.rules.sessions().len(),
            tunnels: self.rules.tunnel_count(),
            buffered_bytes: self.buffers.bytes(),
        }
    }

    fn on_tunnel(&mut self, message: &Message, datagram: &[u8], out: &mut Output) -> Verdict {
        let Some((session, hop, direction)) = self.rules.by_teid(message.header.teid).cloned() else {
            return self.on_peer_tunnel(message, out);
        };
        check_extensions(message, false)?;
        let hop = &session.hops[hop];
        match (direction, message.header.kind) {
            (Direction::Uplink, Kind::G_PDU) => {
                self.uplink(&session, hop, message, &Inner::parse(message.payload)?, out)
            }
            (Direction::Uplink, _) => Err(DropReason::UnexpectedMessage),
            (Direction::Downlink, _) => self.downlink(&session, hop, message, datagram, out),
        }
    }
}

fn check_extensions(message: &Message, at_tunnel_end: bool) -> Result<(), DropReason> {
    let refused = message.extensions.into_iter().any(|extension| extension.is_refused(at_tunnel_end));
    if refused { Err(DropReason::UnsupportedExtension) } else { Ok(()) }
}
