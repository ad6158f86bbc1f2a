//! Parsing the user's IP packet, and the questions that the pipeline asks of it.

use std::net::{IpAddr, Ipv6Addr};

use baton_gtpu::Direction;
use etherparse::{
    IpNumber, Ipv4HeaderSlice, Ipv6Header, Ipv6HeaderSlice, UdpSlice, checksum::Sum16BitWords,
    icmpv4, icmpv6,
};

use super::options::Options;
use crate::verdict::DropReason::{self, MalformedIp, SourceRouted};

/// The port of DNS servers.
pub const DNS_PORT: u16 = 53;

// Where fields lie in their headers, and how long two fixed headers are.
pub const IPV4_TTL_OFFSET: usize = 8;
pub const IPV6_HOP_LIMIT_OFFSET: usize = 7;
const IPV4_DESTINATION_OFFSET: usize = 16;
const IPV6_DESTINATION_OFFSET: usize = 24;
const IPV6_FRAGMENT_HEADER_LEN: usize = 8;
pub const ICMP_HEADER_LEN: usize = 8;

/// The IPv4 options Loose and Strict Source and Record Route (RFC 791).
const SOURCE_ROUTE_OPTIONS: [u8; 2] = [131, 137];

/// The ports of a DHCPv4 client's messages (RFC 2131).
const DHCPV4_REQUEST_PORTS: Ports = Ports {
    source: 68,
    destination: 67,
};
/// The ports of a DHCPv6 client's messages (RFC 8415).
const DHCPV6_REQUEST_PORTS: Ports = Ports {
    source: 546,
    destination: 547,
};
/// The multicast group All_DHCP_Relay_Agents_and_Servers (RFC 8415).
const ALL_DHCP_SERVERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 2);

/// A user's IPv4 or IPv6 packet whose IP headers have been checked.
pub struct IpPacket<'a> {
    /// The whole packet, without any padding that followed it.
    pub bytes: &'a [u8],
    pub source: IpAddr,
    pub destination: IpAddr,
    pub dscp: u8,
    /// The protocol behind any IPv6 extension headers.
    pub protocol: IpNumber,
    /// The identification that the fragments of one datagram share, if this is a fragment.
    pub fragment_id: Option<u32>,
    /// Where the transport header begins. Fragments after the first have none.
    transport_offset: Option<usize>,
}

/// The ports of a TCP, UDP or SCTP packet.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Ports {
    pub source: u16,
    pub destination: u16,
}

impl<'a> IpPacket<'a> {
    /// Parses a packet. A source route is refused, since it would carry the packet past the checks
    /// on its destination.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        match ip_version(bytes) {
            Some(4) => Self::parse_v4(bytes),
            Some(6) => Self::parse_v6(bytes),
            _ => Err(MalformedIp),
        }
    }

    /// Parses an IPv4 packet (RFC 791).
    fn parse_v4(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let header = Ipv4HeaderSlice::from_slice(bytes).map_err(|_| MalformedIp)?;
        for option in Options::new(header.options()) {
            if SOURCE_ROUTE_OPTIONS.contains(&option.bytes[0]) {
                return Err(SourceRouted);
            }
        }
        // The kernel would drop a packet with a bad checksum after it had been counted.
        let sum = Sum16BitWords::new().add_slice(header.slice());
        if sum.ones_complement() != 0 {
            return Err(MalformedIp);
        }
        let header_len = header.slice().len();
        let total_len = usize::from(header.total_len());
        if total_len < header_len || total_len > bytes.len() {
            return Err(MalformedIp);
        }
        let mut packet = Self {
            bytes: &bytes[..total_len],
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            dscp: header.dcp().value(),
            protocol: header.protocol(),
            fragment_id: None,
            transport_offset: None,
        };
        if header.is_fragmenting_payload() {
            packet.fragment_id = Some(header.identification().into());
        }
        if header.fragments_offset().value() == 0 {
            packet.transport_offset = Some(header_len);
        }
        Ok(packet)
    }

    /// Parses an IPv6 packet (RFC 8200).
    fn parse_v6(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let header = Ipv6HeaderSlice::from_slice(bytes).map_err(|_| MalformedIp)?;
        let total_len = Ipv6Header::LEN + usize::from(header.payload_length());
        let mut packet = Self {
            bytes: bytes.get(..total_len).ok_or(MalformedIp)?,
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            dscp: header.traffic_class() >> 2,
            protocol: header.next_header(),
            fragment_id: None,
            transport_offset: Some(Ipv6Header::LEN),
        };
        packet.skip_extension_headers()?;
        Ok(packet)
    }

    /// Moves `protocol` and `transport_offset` past IPv6's extension headers (RFC 8200 section 4).
    fn skip_extension_headers(&mut self) -> Result<(), DropReason> {
        while let Some(offset) = self.transport_offset {
            let header = self.bytes.get(offset..).ok_or(MalformedIp)?;
            match self.protocol {
                IpNumber::IPV6_ROUTE_HEADER => return Err(SourceRouted),
                IpNumber::IPV6_HEADER_HOP_BY_HOP | IpNumber::IPV6_DESTINATION_OPTIONS => {
                    // The length is in units of eight bytes, and leaves out the first eight.
                    let &[next_header, length] = header.first_chunk().ok_or(MalformedIp)?;
                    self.protocol = IpNumber(next_header);
                    self.transport_offset = Some(offset + 8 * (usize::from(length) + 1));
                }
                IpNumber::IPV6_FRAGMENTATION_HEADER => {
                    let &[next_header, _, high, low, id @ ..] = header
                        .first_chunk::<IPV6_FRAGMENT_HEADER_LEN>()
                        .ok_or(MalformedIp)?;
                    let fragment_offset = u16::from_be_bytes([high, low]) >> 3;
                    self.protocol = IpNumber(next_header);
                    self.fragment_id = Some(u32::from_be_bytes(id));
                    self.transport_offset = match fragment_offset {
                        0 => Some(offset + IPV6_FRAGMENT_HEADER_LEN),
                        _ => None,
                    };
                }
                _ => break,
            }
        }
        Ok(())
    }

    pub fn is_ipv4(&self) -> bool {
        self.source.is_ipv4()
    }

    /// The packet's TTL or hop limit.
    pub fn hop_limit(&self) -> u8 {
        if self.is_ipv4() {
            self.bytes[IPV4_TTL_OFFSET]
        } else {
            self.bytes[IPV6_HOP_LIMIT_OFFSET]
        }
    }

    /// Whether this is a fragment other than the first, and so has no transport header.
    pub fn is_later_fragment(&self) -> bool {
        self.transport_offset.is_none()
    }

    /// The transport header and what follows it, if the packet is of this protocol.
    pub fn segment(&self, protocol: IpNumber) -> Option<&'a [u8]> {
        if self.protocol != protocol {
            return None;
        }
        Some(&self.bytes[self.transport_offset?..])
    }

    /// The packet's ports, if it has any.
    pub fn ports(&self) -> Option<Ports> {
        let (IpNumber::TCP | IpNumber::UDP | IpNumber::SCTP) = self.protocol else {
            return None;
        };
        let header: &[u8; 4] = self.segment(self.protocol)?.first_chunk()?;
        Some(Ports {
            source: u16::from_be_bytes([header[0], header[1]]),
            destination: u16::from_be_bytes([header[2], header[3]]),
        })
    }

    /// The packet's UDP datagram, if it holds a whole one.
    pub fn udp(&self) -> Option<UdpSlice<'a>> {
        if self.fragment_id.is_some() {
            return None;
        }
        UdpSlice::from_slice(self.segment(IpNumber::UDP)?).ok()
    }

    /// Whether this is DHCP between the UE, as the client, and a server.
    pub fn is_dhcp(&self, direction: Direction) -> bool {
        let request = if self.is_ipv4() {
            DHCPV4_REQUEST_PORTS
        } else {
            DHCPV6_REQUEST_PORTS
        };
        let expected = match direction {
            Direction::Uplink => request,
            Direction::Downlink => Ports {
                source: request.destination,
                destination: request.source,
            },
        };
        self.protocol == IpNumber::UDP && self.ports() == Some(expected)
    }

    /// Whether this is DHCP that need not use the session's addresses, as when the UE has none yet.
    pub fn is_on_link_dhcp(&self, direction: Direction) -> bool {
        let is_on_link = match (direction, self.source, self.destination) {
            (Direction::Uplink, IpAddr::V4(from), IpAddr::V4(to)) => {
                from.is_unspecified() && to.is_broadcast()
            }
            (Direction::Uplink, IpAddr::V6(from), IpAddr::V6(to)) => {
                from.is_unicast_link_local() && to == ALL_DHCP_SERVERS
            }
            (_, _, IpAddr::V4(_)) => true,
            (_, _, IpAddr::V6(to)) => to.is_unicast_link_local(),
        };
        is_on_link && self.is_dhcp(direction)
    }

    /// The destination of the packet that an ICMP error quotes, if the error's receiver sent that.
    ///
    /// Such errors come from routers on the way, so their own source says little.
    pub fn quoted_destination(&self) -> Option<IpAddr> {
        let message = self.segment(self.protocol)?;
        let (&[icmp_type, ..], quoted) = message.split_first_chunk::<ICMP_HEADER_LEN>()?;
        let (source, destination): (IpAddr, IpAddr) = match (self.protocol, icmp_type) {
            (
                IpNumber::ICMP,
                icmpv4::TYPE_DEST_UNREACH
                | icmpv4::TYPE_TIME_EXCEEDED
                | icmpv4::TYPE_PARAMETER_PROBLEM,
            ) => {
                let header = Ipv4HeaderSlice::from_slice(quoted).ok()?;
                (header.source().into(), header.destination().into())
            }
            (
                IpNumber::IPV6_ICMP,
                icmpv6::TYPE_DST_UNREACH
                | icmpv6::TYPE_PACKET_TOO_BIG
                | icmpv6::TYPE_TIME_EXCEEDED
                | icmpv6::TYPE_PARAMETER_PROBLEM,
            ) => {
                let header = Ipv6HeaderSlice::from_slice(quoted).ok()?;
                (header.source().into(), header.destination().into())
            }
            _ => return None,
        };
        if source != self.destination {
            return None;
        }
        Some(destination)
    }

    /// Whether unparsed bytes begin like an IPv6 packet for a multicast group.
    pub fn is_ipv6_multicast(bytes: &[u8]) -> bool {
        ip_version(bytes) == Some(6) && bytes.get(IPV6_DESTINATION_OFFSET) == Some(&0xff)
    }
}

/// Reads a packet's destination without checking anything else. Whatever is not IPv4 is read as
/// IPv6.
pub fn peek_destination(bytes: &[u8]) -> Option<IpAddr> {
    if ip_version(bytes)? == 4 {
        let octets: &[u8; 4] = bytes.get(IPV4_DESTINATION_OFFSET..)?.first_chunk()?;
        Some(IpAddr::from(*octets))
    } else {
        let octets: &[u8; 16] = bytes.get(IPV6_DESTINATION_OFFSET..)?.first_chunk()?;
        Some(IpAddr::from(*octets))
    }
}

/// The version field of an unparsed packet.
fn ip_version(bytes: &[u8]) -> Option<u8> {
    Some(bytes.first()? >> 4)
}
