//! Exempt traffic that is recognised by application: SIP, DNS names and TLS server names.

use std::{collections::VecDeque, net::IpAddr};

use baton_gtpu::Direction;
use etherparse::{IpNumber, TcpSlice};
use hickory_proto::op::Message;

use super::exemptions::{Exemptions, Finding, Flow};
use crate::pipeline::inner::Inner;

pub const DNS_PORT: u16 = 53;
const TLS_PORT: u16 = 443;
const SIP_PORT: u16 = 5060;
/// What a connection may exchange before it shows what it is. A ClientHello fits twice over.
const OPENING_BYTES: usize = 8192;
const OPENING_NANOSECONDS: u64 = 60_000_000_000;

/// One session's. Each list is bounded, and forgets its oldest.
#[derive(Clone, Default)]
pub struct Sightings {
    flows: Recent<Flow, 256>,
    addresses: Recent<IpAddr, 256>,
    openings: Recent<Opening, 16>,
    datagrams: Recent<(IpAddr, u32), 16>,
    now: u64,
}

/// A TCP connection that the UE has begun.
#[derive(Clone)]
struct Opening {
    flow: Flow,
    next_sequence: u32,
    sent: Vec<u8>,
    spent: usize,
    expires: u64,
}

#[derive(Clone)]
struct Recent<T, const LIMIT: usize>(VecDeque<T>);

impl<T, const LIMIT: usize> Default for Recent<T, LIMIT> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T, const LIMIT: usize> Recent<T, LIMIT> {
    fn add(&mut self, item: T) {
        self.0.truncate(LIMIT - 1);
        self.0.push_front(item);
    }

    fn take(&mut self, is_it: impl Fn(&T) -> bool) -> Option<T> {
        self.0.remove(self.0.iter().position(is_it)?)
    }

    /// Whether it is here. If so, it becomes the newest.
    fn touch(&mut self, item: &T) -> bool
    where
        T: PartialEq,
    {
        self.take(|known| known == item)
            .map(|known| self.add(known))
            .is_some()
    }
}

impl Sightings {
    pub fn advance(&mut self, now: u64) {
        self.now = now;
        self.openings.0.retain(|opening| opening.expires > now);
    }

    pub fn has_openings(&self) -> bool {
        !self.openings.0.is_empty()
    }

    pub fn has_resolved(&mut self, server: IpAddr) -> bool {
        self.addresses.touch(&server)
    }

    pub fn note_resolved(&mut self, server: IpAddr) {
        if !self.has_resolved(server) {
            self.addresses.add(server);
        }
    }

    pub fn observe(
        &mut self,
        exemptions: &Exemptions,
        flow: Flow,
        direction: Direction,
        inner: &Inner,
    ) -> Finding {
        if self.flows.touch(&flow)
            || self.is_exempt_dns(exemptions, flow, direction, inner)
            || self.addresses.touch(&flow.server)
        {
            return Finding::Exempt;
        }
        let is_watched = match flow.port {
            TLS_PORT => !exemptions.server_names.is_empty(),
            port => port == SIP_PORT && exemptions.sip,
        };
        let finding = match (inner.segment(IpNumber::UDP), inner.segment(IpNumber::TCP)) {
            (Some(udp), _) if exemptions.sip && udp.get(8..).is_some_and(is_sip) => Finding::Exempt,
            (_, Some(tcp)) if is_watched && let Ok(tcp) = TcpSlice::from_slice(tcp) => {
                self.open(exemptions, flow, direction, &tcp)
            }
            _ => Finding::Ordinary,
        };
        if finding == Finding::Exempt {
            self.flows.add(flow);
        }
        finding
    }

    pub fn knows(&self, server: IpAddr) -> bool {
        self.addresses.0.contains(&server) || self.flows.0.iter().any(|flow| flow.server == server)
    }

    /// Only a datagram's first fragment has its ports.
    pub fn extend_to_fragments(
        &mut self,
        server: IpAddr,
        inner: &Inner,
        finding: Finding,
    ) -> Finding {
        match inner.fragment.map(|id| (server, id)) {
            Some(datagram)
                if inner.segment(inner.protocol).is_none() && self.datagrams.touch(&datagram) =>
            {
                return Finding::Exempt;
            }
            Some(datagram) if finding == Finding::Exempt => self.datagrams.add(datagram),
            _ => {}
        }
        finding
    }

    /// Only the session's own resolvers count: any other could answer with whatever the UE wished.
    fn is_exempt_dns(
        &mut self,
        exemptions: &Exemptions,
        flow: Flow,
        direction: Direction,
        inner: &Inner,
    ) -> bool {
        let udp = (flow.port == DNS_PORT && exemptions.resolvers.contains(&flow.server))
            .then(|| inner.udp());
        let Some(message) = udp
            .flatten()
            .and_then(|udp| Message::from_vec(udp.payload()).ok())
        else {
            return false;
        };
        let [question] = &message.queries[..] else {
            return false;
        };
        let exempt = is_under(&exemptions.dns_names, &question.name.to_ascii());
        if exempt && direction == Direction::Downlink {
            message
                .answers
                .iter()
                .filter_map(|record| record.data.ip_addr())
                .for_each(|address| self.note_resolved(address));
        }
        exempt
    }

    fn open(
        &mut self,
        exemptions: &Exemptions,
        flow: Flow,
        direction: Direction,
        tcp: &TcpSlice,
    ) -> Finding {
        let (known, is_uplink) = (
            self.openings.take(|opening| opening.flow == flow),
            direction == Direction::Uplink,
        );
        let fresh = || Opening {
            flow,
            next_sequence: tcp.sequence_number().wrapping_add(1),
            sent: Vec::new(),
            spent: 0,
            expires: self.now + OPENING_NANOSECONDS,
        };
        let Some(mut opening) =
            known.or_else(|| (is_uplink && tcp.syn() && !tcp.ack()).then(fresh))
        else {
            return Finding::Ordinary;
        };
        opening.spent += tcp.slice().len();
        // What is ahead of a gap is dropped, so that it comes again and can be read.
        let is_ahead = tcp
            .sequence_number()
            .wrapping_sub(opening.next_sequence)
            .cast_signed()
            > 0;
        if is_uplink && !tcp.payload().is_empty() && (is_ahead || tcp.syn()) {
            self.openings.add(opening);
            return Finding::Ordinary;
        } else if is_uplink && tcp.sequence_number() == opening.next_sequence {
            opening.sent.extend(tcp.payload());
            opening.next_sequence = opening
                .next_sequence
                .wrapping_add(tcp.payload().len() as u32);
        }
        let finding = match flow.port {
            _ if opening.spent > OPENING_BYTES || !(is_uplink || tcp.payload().is_empty()) => {
                Finding::Ordinary
            }
            _ if opening.sent.is_empty() => Finding::Undecided,
            SIP_PORT if is_sip(&opening.sent) => Finding::Exempt,
            SIP_PORT => Finding::Ordinary,
            _ => judge_client_hello(&exemptions.server_names, &opening.sent),
        };
        if finding == Finding::Undecided {
            self.openings.add(opening);
        }
        finding
    }
}

fn is_sip(payload: &[u8]) -> bool {
    let start_line = payload
        .split(|byte| *byte == b'\r')
        .next()
        .unwrap_or_default();
    // The fast path picks out candidates by their first three letters.
    let has_method = start_line.iter().take(3).all(u8::is_ascii_uppercase);
    start_line.starts_with(b"SIP/2.0 ") || (has_method && start_line.ends_with(b" SIP/2.0"))
}

fn judge_client_hello(names: &[String], mut bytes: &[u8]) -> Finding {
    let mut acceptor = rustls::server::Acceptor::default();
    while !bytes.is_empty() && acceptor.read_tls(&mut bytes).is_ok_and(|read| read > 0) {}
    match acceptor.accept() {
        Ok(None) => Finding::Undecided,
        Ok(Some(accepted))
            if accepted
                .client_hello()
                .server_name()
                .is_some_and(|name| is_under(names, name)) =>
        {
            Finding::Exempt
        }
        _ => Finding::Ordinary,
    }
}

fn is_under(names: &[String], name: &str) -> bool {
    let name = name.trim_end_matches('.').to_ascii_lowercase();
    names.iter().any(|suffix| {
        name.strip_suffix(suffix)
            .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    })
}
