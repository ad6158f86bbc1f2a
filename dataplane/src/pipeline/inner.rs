//! The user's packet inside a tunnel, in either version of IP.

use std::net::{IpAddr, Ipv6Addr};

use baton_gtpu::Direction;
use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, UdpSlice, checksum::Sum16BitWords};

use super::DropReason::{self, MalformedIp};

const DHCP_SERVERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 2);

pub struct Inner<'a> {
    /// Without any padding that followed it.
    pub bytes: &'a [u8],
    pub source: IpAddr,
    pub destination: IpAddr,
    pub dscp: u8,
    pub protocol: IpNumber,
    /// Shared by the fragments of one datagram.
    pub fragment: Option<u32>,
    /// Where the transport header begins. Later fragments have none.
    transport: Option<usize>,
}

impl<'a> Inner<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        match bytes.first().map(|first| first >> 4) {
            Some(4) => Self::parse_v4(bytes),
            Some(6) => Self::parse_v6(bytes),
            _ => Err(MalformedIp),
        }
    }

    fn parse_v4(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let header = Ipv4HeaderSlice::from_slice(bytes).map_err(|_| MalformedIp)?;
        let bytes = bytes
            .get(..header.total_len().into())
            .filter(|bytes| bytes.len() >= header.slice().len());

        // A source route would carry the packet past the checks on its destination.
        if options(header.options()).any(|(_, option)| matches!(option[0], 131 | 137)) {
            return Err(DropReason::SourceRouted);
        }
        // The kernel would drop it after it had been counted.
        if Sum16BitWords::new()
            .add_slice(header.slice())
            .ones_complement()
            != 0
        {
            return Err(MalformedIp);
        }
        Ok(Self {
            bytes: bytes.ok_or(MalformedIp)?,
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            dscp: header.slice()[1] >> 2,
            protocol: header.protocol(),
            fragment: header
                .is_fragmenting_payload()
                .then(|| header.identification().into()),
            transport: (header.fragments_offset().value() == 0).then(|| header.slice().len()),
        })
    }

    fn parse_v6(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let header = Ipv6HeaderSlice::from_slice(bytes).map_err(|_| MalformedIp)?;
        let bytes = bytes
            .get(..40 + usize::from(header.payload_length()))
            .ok_or(MalformedIp)?;
        let (mut protocol, mut fragment, mut transport) = (header.next_header(), None, Some(40));
        while let Some(at) = transport {
            (protocol, transport) = match (protocol.0, bytes.get(at..).ok_or(MalformedIp)?) {
                (43, _) => return Err(DropReason::SourceRouted),
                (0 | 60, &[next, words, ..]) => {
                    (IpNumber(next), Some(at + 8 + 8 * usize::from(words)))
                }
                (44, &[next, _, high, low, a, b, c, d, ..]) => {
                    fragment = Some(u32::from_be_bytes([a, b, c, d]));
                    (
                        IpNumber(next),
                        (u16::from_be_bytes([high, low]) >> 3 == 0).then_some(at + 8),
                    )
                }
                (0 | 44 | 60, _) => return Err(MalformedIp),
                _ => break,
            };
        }
        let (source, destination) = (
            header.source_addr().into(),
            header.destination_addr().into(),
        );
        Ok(Self {
            bytes,
            source,
            destination,
            dscp: header.traffic_class() >> 2,
            protocol,
            fragment,
            transport,
        })
    }

    /// The transport header and what follows it, if it is of this protocol.
    pub fn segment(&self, protocol: IpNumber) -> Option<&'a [u8]> {
        Some(&self.bytes[self.transport.filter(|_| self.protocol == protocol)?..])
    }

    /// Source, then destination.
    pub fn ports(&self) -> Option<(u16, u16)> {
        let has_ports = matches!(
            self.protocol,
            IpNumber::TCP | IpNumber::UDP | IpNumber::SCTP
        );
        let &[a, b, c, d] = self
            .segment(self.protocol)
            .filter(|_| has_ports)?
            .first_chunk()?;
        Some((u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])))
    }

    pub fn is_dhcp(&self, direction: Direction) -> bool {
        let (client, server) = if self.source.is_ipv4() {
            (68, 67)
        } else {
            (546, 547)
        };
        let ports = if direction == Direction::Uplink {
            (client, server)
        } else {
            (server, client)
        };
        self.protocol == IpNumber::UDP && self.ports() == Some(ports)
    }

    /// DHCP that does not use the session's addresses, as when the UE has none yet.
    pub fn is_link_dhcp(&self, direction: Direction) -> bool {
        let is_on_link = match (direction, self.source, self.destination) {
            (Direction::Uplink, IpAddr::V4(from), IpAddr::V4(to)) => {
                from.is_unspecified() && to.is_broadcast()
            }
            (Direction::Uplink, IpAddr::V6(from), IpAddr::V6(to)) => {
                from.is_unicast_link_local() && to == DHCP_SERVERS
            }
            (_, _, IpAddr::V4(_)) => true,
            (_, _, IpAddr::V6(to)) => to.is_unicast_link_local(),
        };
        is_on_link && self.is_dhcp(direction)
    }

    /// A whole UDP datagram.
    pub fn udp(&self) -> Option<UdpSlice<'a>> {
        UdpSlice::from_slice(
            self.segment(IpNumber::UDP)
                .filter(|_| self.fragment.is_none())?,
        )
        .ok()
    }

    /// For an ICMP error, where the UE was sending. Such errors come from routers on the way.
    pub fn quoted_destination(&self) -> Option<IpAddr> {
        let (source, destination): (IpAddr, IpAddr) = match (
            self.protocol,
            self.segment(self.protocol)?.split_first_chunk::<8>()?,
        ) {
            (IpNumber::ICMP, ([3 | 11 | 12, ..], quoted)) => Ipv4HeaderSlice::from_slice(quoted)
                .map(|h| (h.source_addr().into(), h.destination_addr().into()))
                .ok()?,
            (IpNumber::IPV6_ICMP, ([1..=4, ..], quoted)) => Ipv6HeaderSlice::from_slice(quoted)
                .map(|h| (h.source_addr().into(), h.destination_addr().into()))
                .ok()?,
            _ => return None,
        };
        (source == self.destination).then_some(destination)
    }

    pub fn has_hops_to_spare(&self) -> bool {
        self.bytes[if self.source.is_ipv4() { 8 } else { 7 }] > 1
    }

    /// Takes one hop off the life of `copy`, which holds this packet.
    pub fn age(&self, copy: &mut [u8]) {
        match self.source {
            IpAddr::V4(_) => replace_word(
                copy,
                8,
                u16::from_be_bytes([copy[8] - 1, self.protocol.0]),
                10,
            ),
            IpAddr::V6(_) => copy[7] -= 1,
        }
    }

    /// Makes a SYN's maximum segment size fit packets of `room` bytes, in `copy`, which holds this packet.
    pub fn clamp_mss(&self, room: u16, copy: &mut [u8]) {
        const SYN: u8 = 0x02;
        let Some(tcp) = self
            .segment(IpNumber::TCP)
            .filter(|tcp| tcp.len() >= 20 && tcp[13] & SYN != 0)
        else {
            return;
        };
        let limit = room.saturating_sub(if self.source.is_ipv4() {
            20 + 20
        } else {
            40 + 20
        });
        let header_len = usize::from(tcp[12] >> 4) * 4;
        let copy = &mut copy[self.bytes.len() - tcp.len()..];
        for (offset, option) in options(tcp.get(20..header_len).unwrap_or_default()) {
            if let &[2, 4, high, low] = option
                && u16::from_be_bytes([high, low]) > limit
            {
                replace_word(copy, 20 + offset + 2, limit, 16);
            }
        }
    }
}

/// IP or TCP options, which share a format, each with its offset. Stops at a broken one.
fn options(bytes: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut offset = 0;
    std::iter::from_fn(move || {
        let length = match bytes[offset..] {
            [1, ..] => 1,
            [2..=255, length @ 2..=255, ..] => usize::from(length),
            _ => return None,
        };
        let option = (offset, bytes.get(offset..offset + length)?);
        offset += length;
        Some(option)
    })
}

/// Writes two bytes of a header and mends its checksum (RFC 1624).
fn replace_word(header: &mut [u8], at: usize, value: u16, checksum_at: usize) {
    let word = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
    // At an odd offset, the two bytes count in the opposite halves of the sum.
    let align = |word: u16| {
        if at.is_multiple_of(2) {
            word
        } else {
            word.swap_bytes()
        }
    };
    let mut sum =
        u32::from(!word(checksum_at)) + u32::from(!align(word(at))) + u32::from(align(value));
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    header[at..at + 2].copy_from_slice(&value.to_be_bytes());
    header[checksum_at..checksum_at + 2].copy_from_slice(&(!(sum as u16)).to_be_bytes());
}
