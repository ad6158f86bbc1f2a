//! The limits that a pipeline is started with.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use etherparse::{Ipv4Header, Ipv6Header, UdpHeader};

/// The length of a GTP-U header with one extension header, such as a PDU Session Container.
pub const USUAL_GTPU_HEADER_LEN: usize = 16;
/// How many Error Indications and Supported Extension Headers Notifications are sent in a second.
pub const MAX_ERRORS_PER_SECOND: u32 = 100;

/// The sizes that the daemon's flags and links set.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The MTU of the links that carry tunnels.
    pub mtu: u16,
    /// How much downlink one session may have buffered.
    pub session_buffer_bytes: usize,
    /// How much downlink all sessions together may have buffered.
    pub total_buffer_bytes: usize,
}

/// The rate limit on GTP-U error messages, which counts them in windows of a second.
#[derive(Default)]
pub struct ErrorRateLimit {
    window_start: Option<Instant>,
    errors_in_window: u32,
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

impl Limits {
    /// The largest user packet that needs no fragments in a tunnel to `peer`.
    pub(super) fn tunnel_mtu(&self, peer: IpAddr) -> u16 {
        let header_len = USUAL_GTPU_HEADER_LEN as u16;
        self.max_datagram(peer).saturating_sub(header_len)
    }

    /// The largest GTP-U message that needs no fragments on the way to `peer`.
    pub(super) fn max_datagram(&self, peer: IpAddr) -> u16 {
        let ip_header_len = match peer {
            IpAddr::V4(_) => Ipv4Header::MIN_LEN,
            IpAddr::V6(_) => Ipv6Header::LEN,
        };
        let overhead = ip_header_len + UdpHeader::LEN;
        self.mtu.saturating_sub(overhead as u16)
    }
}

impl ErrorRateLimit {
    /// Counts one error message. Returns whether it may be sent.
    pub fn try_send(&mut self, now: Instant) -> bool {
        let is_window_over = self
            .window_start
            .is_none_or(|start| now >= start + Duration::from_secs(1));
        if is_window_over {
            self.window_start = Some(now);
            self.errors_in_window = 0;
        }
        self.errors_in_window = self.errors_in_window.saturating_add(1);
        self.errors_in_window <= MAX_ERRORS_PER_SECOND
    }
}
