//! Tells what kind of answer a live probe has got.

use std::net::IpAddr;

use baton_gtpu::Message;
use baton_proto as wire;
use etherparse::{
    Icmpv4Type, Icmpv6Type, LaxNetSlice, LaxSlicedPacket, TransportSlice, icmpv4, icmpv6,
};

/// What has come back for a probe.
#[derive(Debug, PartialEq)]
pub enum Answer {
    /// The destination has replied.
    Reply,
    /// The destination has said that nothing listens on the port.
    PortClosed,
    /// Some host has sent an ICMP error.
    Error { from: IpAddr, what: &'static str },
}

impl Answer {
    /// Reads a reply to a probe for `destination`, as it came to a gateway.
    pub fn of(packet: &wire::Packet, destination: IpAddr) -> Option<Self> {
        let mut bytes = packet.bytes.as_slice();
        if !packet.peer.is_empty() {
            bytes = Message::parse(bytes).ok()?.payload;
        }
        let sliced = LaxSlicedPacket::from_ip(bytes).ok()?;
        let from: IpAddr = match sliced.net? {
            LaxNetSlice::Ipv4(ip) => ip.header().source_addr().into(),
            LaxNetSlice::Ipv6(ip) => ip.header().source_addr().into(),
            _ => return None,
        };
        let what = match sliced.transport? {
            TransportSlice::Tcp(tcp) if tcp.rst() => return Some(Self::PortClosed),
            TransportSlice::Icmpv4(icmp) => describe_ipv4_error(&icmp.icmp_type()),
            TransportSlice::Icmpv6(icmp) => describe_ipv6_error(&icmp.icmp_type()),
            _ => None,
        };
        Some(match what {
            None => Self::Reply,
            // A firewall on the way may refuse with this error too.
            Some(PORT_UNREACHABLE) if from == destination => Self::PortClosed,
            Some(what) => Self::Error { from, what },
        })
    }
}

/// The name of the error with which a host refuses a UDP datagram.
const PORT_UNREACHABLE: &str = "Port Unreachable";

/// The name of an ICMP message, unless it is an Echo Reply.
fn describe_ipv4_error(message: &Icmpv4Type) -> Option<&'static str> {
    use icmpv4::DestUnreachableHeader::Port;
    match message {
        Icmpv4Type::EchoReply(_) => None,
        Icmpv4Type::DestinationUnreachable(Port) => Some(PORT_UNREACHABLE),
        Icmpv4Type::DestinationUnreachable(_) => Some("Destination Unreachable"),
        Icmpv4Type::TimeExceeded(_) => Some("Time Exceeded"),
        _ => Some("an error"),
    }
}

/// The name of an ICMPv6 message, unless it is an Echo Reply.
fn describe_ipv6_error(message: &Icmpv6Type) -> Option<&'static str> {
    use icmpv6::DestUnreachableCode::Port;
    match message {
        Icmpv6Type::EchoReply(_) => None,
        Icmpv6Type::DestinationUnreachable(Port) => Some(PORT_UNREACHABLE),
        Icmpv6Type::DestinationUnreachable(_) => Some("Destination Unreachable"),
        Icmpv6Type::TimeExceeded(_) => Some("Time Exceeded"),
        _ => Some("an error"),
    }
}
