//! Recognising exempt traffic by application: SIP, DNS names and TLS server names.

use std::net::IpAddr;

use baton_gtpu::Direction;
use etherparse::{IpNumber, TcpSlice, UdpHeader};
use hickory_proto::op::Message;

use super::{
    flow::{ExemptionMatch, Flow, SIP_PORT, TLS_PORT},
    handshake::{Handshake, is_in_domains, is_sip},
    recent::Recent,
};
use crate::{
    ip::{DNS_PORT, IpPacket},
    rules::Exemptions,
};

/// What one session's packets have shown so far. Each list is bounded, and forgets its oldest.
#[derive(Clone, Default)]
pub struct AppDetection {
    /// Flows that have shown themselves to be SIP, or TLS with an exempt server.
    exempt_flows: Recent<Flow, 256>,
    /// Addresses that DNS has given for exempt names.
    resolved: Recent<IpAddr, 256>,
    /// TCP connections that have yet to show what they are.
    handshakes: Recent<Handshake, 16>,
    /// Fragmented datagrams whose first fragment was exempt.
    exempt_datagrams: Recent<DatagramId, 16>,
    /// The time of the current packet, by the fast path's clock.
    clock_ns: u64,
}

/// What the fragments of one datagram have in common.
#[derive(Clone, PartialEq)]
struct DatagramId {
    server: IpAddr,
    fragment_id: u32,
}

impl AppDetection {
    /// Sets the time, and forgets the handshakes that have taken too long.
    pub fn advance(&mut self, clock_ns: u64) {
        self.clock_ns = clock_ns;
        self.handshakes
            .retain(|handshake| handshake.expires_at_ns > clock_ns);
    }

    /// Whether any connection has yet to show what it is.
    pub fn has_handshakes(&self) -> bool {
        !self.handshakes.is_empty()
    }

    /// Whether DNS has given an address for an exempt name. If so, it is remembered for longer.
    pub fn is_resolved(&mut self, server: IpAddr) -> bool {
        self.resolved.refresh(&server)
    }

    /// Remembers that DNS has given an address for an exempt name.
    pub fn add_resolved(&mut self, server: IpAddr) {
        if !self.resolved.refresh(&server) {
            self.resolved.add(server);
        }
    }

    /// Whether any traffic with a server has been found exempt.
    pub fn is_exempt_server(&self, server: IpAddr) -> bool {
        self.resolved.iter().any(|address| *address == server)
            || self.exempt_flows.iter().any(|flow| flow.server == server)
    }

    /// Learns from a packet, and says whether it belongs to an exempt application.
    pub fn inspect(
        &mut self,
        exemptions: &Exemptions,
        flow: Flow,
        direction: Direction,
        packet: &IpPacket,
    ) -> ExemptionMatch {
        if self.exempt_flows.refresh(&flow)
            || self.inspect_dns(exemptions, flow, direction, packet)
            || self.resolved.refresh(&flow.server)
        {
            return ExemptionMatch::Exempt;
        }
        let found = if exemptions.sip && is_sip_over_udp(packet) {
            ExemptionMatch::Exempt
        } else {
            self.inspect_tcp(exemptions, flow, direction, packet)
        };
        if found == ExemptionMatch::Exempt {
            self.exempt_flows.add(flow);
        }
        found
    }

    /// Extends a first fragment's exemption to the rest of its datagram, which have no ports.
    /// `found` is what the packet's own headers gave.
    pub fn track_fragments(
        &mut self,
        server: IpAddr,
        packet: &IpPacket,
        found: ExemptionMatch,
    ) -> ExemptionMatch {
        let Some(fragment_id) = packet.fragment_id else {
            return found;
        };
        let datagram = DatagramId {
            server,
            fragment_id,
        };
        if packet.is_later_fragment() && self.exempt_datagrams.refresh(&datagram) {
            return ExemptionMatch::Exempt;
        }
        if found == ExemptionMatch::Exempt {
            self.exempt_datagrams.add(datagram);
        }
        found
    }

    /// Returns whether a packet is DNS about an exempt name, and learns an answer's addresses.
    fn inspect_dns(
        &mut self,
        exemptions: &Exemptions,
        flow: Flow,
        direction: Direction,
        packet: &IpPacket,
    ) -> bool {
        // Any resolver but the session's own could answer with whatever the UE wished.
        if flow.server_port != DNS_PORT || !exemptions.resolvers.contains(&flow.server) {
            return false;
        }
        let Some(udp) = packet.udp() else {
            return false;
        };
        let Ok(message) = Message::from_vec(udp.payload()) else {
            return false;
        };
        let [question] = &message.queries[..] else {
            return false;
        };
        if !is_in_domains(&question.name.to_ascii(), &exemptions.dns_names) {
            return false;
        }
        if direction == Direction::Downlink {
            for record in &message.answers {
                if let Some(address) = record.data.ip_addr() {
                    self.add_resolved(address);
                }
            }
        }
        true
    }

    /// Follows the start of a TCP connection, if it is to a port where an exemption may apply.
    fn inspect_tcp(
        &mut self,
        exemptions: &Exemptions,
        flow: Flow,
        direction: Direction,
        packet: &IpPacket,
    ) -> ExemptionMatch {
        let may_be_exempt = match flow.server_port {
            TLS_PORT => !exemptions.server_names.is_empty(),
            SIP_PORT => exemptions.sip,
            _ => false,
        };
        if !may_be_exempt {
            return ExemptionMatch::NotExempt;
        }
        let Some(Ok(tcp)) = packet.segment(IpNumber::TCP).map(TcpSlice::from_slice) else {
            return ExemptionMatch::NotExempt;
        };
        let known = self.handshakes.take(|handshake| handshake.flow == flow);
        let handshake = known.or_else(|| Handshake::start(flow, direction, &tcp, self.clock_ns));
        let Some(mut handshake) = handshake else {
            return ExemptionMatch::NotExempt;
        };
        let progress = handshake.handle_segment(exemptions, direction, &tcp);
        if progress.is_pending() {
            self.handshakes.add(handshake);
        }
        progress.to_match()
    }
}

/// Whether a packet is UDP, on any port, that begins a SIP message.
fn is_sip_over_udp(packet: &IpPacket) -> bool {
    let Some(udp) = packet.segment(IpNumber::UDP) else {
        return false;
    };
    udp.get(UdpHeader::LEN..).is_some_and(is_sip)
}
