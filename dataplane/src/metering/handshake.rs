//! Reading the start of a TCP connection, to see whether it is SIP or TLS with an exempt server.

use baton_gtpu::Direction;
use etherparse::TcpSlice;
use rustls::server::Acceptor;

use super::flow::{ExemptionMatch, Flow, SIP_PORT};
use crate::rules::Exemptions;

/// What a connection may exchange before it shows what it is. A ClientHello fits twice over.
const MAX_HANDSHAKE_BYTES: usize = 8192;
/// How long a connection may take to show what it is.
const HANDSHAKE_TIMEOUT_NS: u64 = 60_000_000_000;

/// A TCP connection that the UE has opened, and that has yet to show what it is.
#[derive(Clone)]
pub struct Handshake {
    pub flow: Flow,
    /// When the connection is forgotten, by the fast path's clock.
    pub expires_at_ns: u64,
    /// The sequence number of the UE's next byte.
    next_sequence: u32,
    /// What the UE has sent so far, in order.
    stream: Vec<u8>,
    /// The size of all the connection's segments so far, in both directions and with headers.
    exchanged_bytes: usize,
}

/// What one segment means for its connection.
pub enum Progress {
    /// The segment cannot be read in order. It is not exempt, so that it is dropped and sent again.
    OutOfOrder,
    /// The connection has yet to show what it is.
    Undecided,
    Exempt,
    NotExempt,
}

impl Handshake {
    /// Begins to follow a connection, if this segment is the UE's SYN.
    pub fn start(flow: Flow, direction: Direction, tcp: &TcpSlice, clock_ns: u64) -> Option<Self> {
        if direction != Direction::Uplink || !tcp.syn() || tcp.ack() {
            return None;
        }
        Some(Self {
            flow,
            expires_at_ns: clock_ns + HANDSHAKE_TIMEOUT_NS,
            next_sequence: tcp.sequence_number().wrapping_add(1),
            stream: Vec::new(),
            exchanged_bytes: 0,
        })
    }

    /// Reads one of the connection's segments.
    pub fn handle_segment(
        &mut self,
        exemptions: &Exemptions,
        direction: Direction,
        tcp: &TcpSlice,
    ) -> Progress {
        self.exchanged_bytes += tcp.slice().len();
        let payload = tcp.payload();
        if !payload.is_empty() {
            // In both protocols the client speaks first.
            if direction == Direction::Downlink {
                return Progress::NotExempt;
            }
            let gap = tcp.sequence_number().wrapping_sub(self.next_sequence);
            if gap.cast_signed() > 0 || tcp.syn() {
                return Progress::OutOfOrder;
            }
            if gap == 0 {
                self.stream.extend(payload);
                self.next_sequence = self.next_sequence.wrapping_add(payload.len() as u32);
            }
        }
        if self.exchanged_bytes > MAX_HANDSHAKE_BYTES {
            return Progress::NotExempt;
        }
        if self.stream.is_empty() {
            return Progress::Undecided;
        }
        if self.flow.server_port != SIP_PORT {
            return read_client_hello(&exemptions.server_names, &self.stream);
        }
        if is_sip(&self.stream) {
            Progress::Exempt
        } else {
            Progress::NotExempt
        }
    }
}

impl Progress {
    /// Whether the connection must still be followed.
    pub fn is_pending(&self) -> bool {
        matches!(self, Self::OutOfOrder | Self::Undecided)
    }

    /// Whether the segment itself is exempt.
    pub fn to_match(&self) -> ExemptionMatch {
        match self {
            Self::Exempt => ExemptionMatch::Exempt,
            Self::Undecided => ExemptionMatch::Undecided,
            Self::OutOfOrder | Self::NotExempt => ExemptionMatch::NotExempt,
        }
    }
}

/// Whether a payload begins with a SIP request line or status line (RFC 3261 section 7).
pub fn is_sip(payload: &[u8]) -> bool {
    let mut lines = payload.split(|byte| *byte == b'\r');
    let start_line = lines.next().unwrap_or_default();
    // The fast path picks out candidates by their first three letters, so no others may match.
    let has_method = start_line.iter().take(3).all(u8::is_ascii_uppercase);
    start_line.starts_with(b"SIP/2.0 ") || (has_method && start_line.ends_with(b" SIP/2.0"))
}

/// Looks for an exempt server name (RFC 6066 section 3) in the start of a TLS client's stream.
fn read_client_hello(exempt_domains: &[String], mut stream: &[u8]) -> Progress {
    let mut acceptor = Acceptor::default();
    while !stream.is_empty() {
        if matches!(acceptor.read_tls(&mut stream), Ok(0) | Err(_)) {
            break;
        }
    }
    let accepted = match acceptor.accept() {
        Ok(Some(accepted)) => accepted,
        Ok(None) => return Progress::Undecided,
        Err(_) => return Progress::NotExempt,
    };
    match accepted.client_hello().server_name() {
        Some(name) if is_in_domains(name, exempt_domains) => Progress::Exempt,
        _ => Progress::NotExempt,
    }
}

/// Whether a DNS name is one of `domains`, or below one.
pub fn is_in_domains(name: &str, domains: &[String]) -> bool {
    let name = name.trim_end_matches('.').to_ascii_lowercase();
    domains.iter().any(|domain| {
        name.strip_suffix(domain)
            .is_some_and(|labels| labels.is_empty() || labels.ends_with('.'))
    })
}
