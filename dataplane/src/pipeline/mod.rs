//! What happens to each packet: forward, deliver, buffer, answer, or drop with a reason.
//!
//! There is no I/O here. Packets and rules go in; an [`Output`] collects what is to be sent.

mod buffer;
mod config;
mod entry;
mod forward;
mod inner;
mod names;
mod output;
mod rules;
mod signalling;
#[cfg(test)]
mod tests;
mod update;

use std::{net::SocketAddr, time::Instant};

use baton_gtpu::{Kind, Message};
use buffer::{Buffers, Origin};
pub use config::{Config, DataNetwork, Subnet};
pub use output::{DropReason, Outcome, Output};
use rules::Rules;
pub use rules::{RuleError, SessionId};
use signalling::RateLimit;

pub struct Pipeline {
    limits: Limits,
    /// Absent until the first snapshot.
    config: Option<Config>,
    rules: Rules,
    buffers: Buffers,
    complaints: RateLimit,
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
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            config: None,
            rules: Rules::default(),
            buffers: Buffers::default(),
            complaints: RateLimit::default(),
        }
    }

    /// Handles a UDP datagram from a base station or another gateway.
    pub fn handle_datagram(&mut self, datagram: &[u8], from: SocketAddr, now: Instant, out: &mut Output) {
        let verdict = match Message::parse(datagram) {
            Err(_) => Err(DropReason::MalformedGtp),
            Ok(message) if matches!(message.header.kind, Kind::G_PDU | Kind::END_MARKER) => {
                let verdict = self.on_tunnel(&message, datagram, out);
                if let Err(reason) = verdict {
                    self.complain(reason, &message, from, now, out);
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
}
