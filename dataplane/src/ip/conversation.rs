//! Recognising the packets of one TCP connection, UDP flow or ping, and the ICMP errors about them.

use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, LaxIpSlice, icmpv4, icmpv6};

use super::packet::{ICMP_HEADER_LEN, IpPacket};

/// The two ends of an exchange, as its first packet has them.
///
/// A ping has its identifier in place of both ports.
#[derive(Clone, Copy, PartialEq)]
pub struct Conversation {
    protocol: IpNumber,
    pub client: SocketAddr,
    server: SocketAddr,
}

/// Which end of a conversation a packet is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Toward {
    Server,
    Client,
}

impl Conversation {
    /// The conversation that a packet begins, if it is TCP, UDP or a ping.
    pub fn of(packet: &IpPacket) -> Option<Self> {
        let segment = packet.segment(packet.protocol)?;
        Self::from_parts(packet.source, packet.destination, packet.protocol, segment)
    }

    /// Which way a packet goes, if it belongs to this conversation or is an error about it.
    pub fn direction_of(&self, packet: &IpPacket) -> Option<Toward> {
        if packet.quoted_destination().is_some() {
            let is_about_this = Self::quoted_in(packet) == Some(*self);
            return is_about_this.then_some(Toward::Client);
        }
        let other = Self::of(packet)?;
        let reversed = Self {
            client: other.server,
            server: other.client,
            ..other
        };
        if other == *self {
            Some(Toward::Server)
        } else if reversed == *self {
            Some(Toward::Client)
        } else {
            None
        }
    }

    /// The conversation of the packet that an ICMP error quotes. The quote may be cut short.
    fn quoted_in(error: &IpPacket) -> Option<Self> {
        let quote = error.segment(error.protocol)?.get(ICMP_HEADER_LEN..)?;
        let (ip, _) = LaxIpSlice::from_slice(quote).ok()?;
        let payload = ip.payload();
        Self::from_parts(
            ip.source_addr(),
            ip.destination_addr(),
            payload.ip_number,
            payload.payload,
        )
    }

    /// Reads the ports, or a ping's identifier, from the start of a transport header.
    fn from_parts(
        source: IpAddr,
        destination: IpAddr,
        protocol: IpNumber,
        segment: &[u8],
    ) -> Option<Self> {
        let header: &[u8; 6] = segment.first_chunk()?;
        let word = |offset: usize| u16::from_be_bytes([header[offset], header[offset + 1]]);
        let (source_port, destination_port) = match (protocol, header[0]) {
            (IpNumber::TCP | IpNumber::UDP, _) => (word(0), word(2)),
            (IpNumber::ICMP, icmpv4::TYPE_ECHO_REQUEST | icmpv4::TYPE_ECHO_REPLY)
            | (IpNumber::IPV6_ICMP, icmpv6::TYPE_ECHO_REQUEST | icmpv6::TYPE_ECHO_REPLY) => {
                (word(4), word(4))
            }
            _ => return None,
        };
        Some(Self {
            protocol,
            client: SocketAddr::new(source, source_port),
            server: SocketAddr::new(destination, destination_port),
        })
    }
}
