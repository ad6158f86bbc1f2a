//! The user's packet inside a tunnel.

use std::net::Ipv4Addr;

use etherparse::{IpNumber, Ipv4HeaderSlice, UdpSlice};

use super::DropReason;

pub struct Inner<'a> {
    /// Without any padding that followed it.
    pub bytes: &'a [u8],
    header: Ipv4HeaderSlice<'a>,
}

impl<'a> Inner<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        if bytes.first().is_some_and(|first| first >> 4 != 4) {
            return Err(DropReason::NotIpv4);
        }
        let header = Ipv4HeaderSlice::from_slice(bytes).map_err(|_| DropReason::MalformedIp)?;
        let bytes =
            bytes.get(..header.total_len().into()).filter(|bytes| bytes.len() >= header.slice().len());
        // A source route would carry the packet past the checks on its destination.
        if options(header.options()).any(|(_, option)| matches!(option[0], 131 | 137)) {
            return Err(DropReason::SourceRouted);
        }
        Ok(Self { bytes: bytes.ok_or(DropReason::MalformedIp)?, header })
    }

    pub fn source(&self) -> Ipv4Addr {
        self.header.source_addr()
    }

    pub fn destination(&self) -> Ipv4Addr {
        self.header.destination_addr()
    }

    /// For an ICMP error, where the UE was sending. Such errors come from routers on the way.
    pub fn quoted_destination(&self) -> Option<Ipv4Addr> {
        let [3 | 11 | 12, _, _, _, _, _, _, _, quoted @ ..] = self.transport(IpNumber::ICMP)? else {
            return None;
        };
        let quoted = Ipv4HeaderSlice::from_slice(quoted).ok()?;
        (quoted.source_addr() == self.destination()).then(|| quoted.destination_addr())
    }

    /// The source port and payload of a whole UDP datagram to this port.
    pub fn udp_to(&self, port: u16) -> Option<(u16, &'a [u8])> {
        let udp = UdpSlice::from_slice(self.transport(IpNumber::UDP)?).ok()?;
        (udp.destination_port() == port && !self.header.more_fragments())
            .then(|| (udp.source_port(), udp.payload()))
    }

    /// A copy with one hop less to live, if it has one to spare.
    pub fn aged(&self) -> Option<Vec<u8>> {
        let mut header = self.header.to_header();
        header.time_to_live = header.time_to_live.checked_sub(1).filter(|left| *left > 0)?;
        header.header_checksum = header.calc_header_checksum();
        Some([&header.to_bytes()[..], &self.bytes[self.header.slice().len()..]].concat())
    }

    /// Lowers a SYN's maximum segment size to `limit` in `copy`, which holds this packet's bytes.
    pub fn clamp_mss(&self, limit: u16, copy: &mut [u8]) {
        const SYN: u8 = 0x02;
        let Some(tcp) = self.transport(IpNumber::TCP).filter(|tcp| tcp.len() >= 20 && tcp[13] & SYN != 0)
        else {
            return;
        };
        let header_len = usize::from(tcp[12] >> 4) * 4;
        let copy = &mut copy[self.header.slice().len()..];
        for (offset, option) in options(tcp.get(20..header_len).unwrap_or_default()) {
            if let &[2, 4, high, low] = option
                && u16::from_be_bytes([high, low]) > limit
            {
                replace_word(copy, 20 + offset + 2, limit);
            }
        }
    }

    fn transport(&self, protocol: IpNumber) -> Option<&'a [u8]> {
        let starts_here = self.header.protocol() == protocol && self.header.fragments_offset().value() == 0;
        starts_here.then(|| &self.bytes[self.header.slice().len()..])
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

/// Writes two bytes of a TCP header and mends its checksum (RFC 1624).
fn replace_word(tcp: &mut [u8], at: usize, value: u16) {
    let word = |at: usize| u16::from_be_bytes([tcp[at], tcp[at + 1]]);
    // At an odd offset, the two bytes count in the opposite halves of the sum.
    let align = |word: u16| if at.is_multiple_of(2) { word } else { word.swap_bytes() };
    let mut sum = u32::from(!word(16)) + u32::from(!align(word(at))) + u32::from(align(value));
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    tcp[at..at + 2].copy_from_slice(&value.to_be_bytes());
    tcp[16..18].copy_from_slice(&(!(sum as u16)).to_be_bytes());
}
