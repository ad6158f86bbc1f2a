//! The IP and transport headers of segments that may be merged: comparing and rewriting them.

use std::ops::Range;

use etherparse::{IpNumber, Ipv4Header, Ipv6Header, TcpHeader, UdpHeader, checksum::Sum16BitWords};

/// The offsets of the fields of an IPv4 header (RFC 791).
mod ipv4 {
    use std::ops::Range;

    /// The first byte of a header without options.
    pub const VERSION_AND_PLAIN_LENGTH: u8 = 0x45;
    pub const VERSION_TO_TOS: Range<usize> = 0..2;
    pub const TOTAL_LENGTH: usize = 2;
    pub const IDENTIFICATION: usize = 4;
    pub const FLAGS_AND_OFFSET: usize = 6;
    pub const FLAGS_TO_PROTOCOL: Range<usize> = 6..10;
    pub const PROTOCOL: usize = 9;
    pub const CHECKSUM: usize = 10;
    pub const ADDRESSES: Range<usize> = 12..20;
    /// The bit for Don't Fragment in [`FLAGS_AND_OFFSET`].
    pub const DONT_FRAGMENT: u16 = 0x4000;
}

/// The offsets of the fields of an IPv6 header (RFC 8200).
mod ipv6 {
    use std::ops::Range;

    pub const VERSION_TO_FLOW_LABEL: Range<usize> = 0..4;
    pub const PAYLOAD_LENGTH: usize = 4;
    pub const NEXT_HEADER: usize = 6;
    pub const NEXT_HEADER_TO_ADDRESSES: Range<usize> = 6..40;
    pub const ADDRESSES: Range<usize> = 8..40;
}

/// The offsets of the fields of a TCP header (RFC 9293).
mod tcp {
    use std::ops::Range;

    pub const SEQUENCE: usize = 4;
    pub const ACK_NUMBER_TO_DATA_OFFSET: Range<usize> = 8..13;
    pub const DATA_OFFSET: usize = 12;
    pub const FLAGS: usize = 13;
    pub const WINDOW: Range<usize> = 14..16;
    pub const CHECKSUM: usize = 16;
    pub const URGENT_POINTER: usize = 18;
    /// The bit for Acknowledgment in [`FLAGS`].
    pub const ACK: u8 = 0x10;
    /// The bit for Push in [`FLAGS`].
    pub const PSH: u8 = 0x08;
}

/// The offsets of the fields of a UDP header (RFC 768).
mod udp {
    pub const LENGTH: usize = 4;
    pub const CHECKSUM: usize = 6;
}

/// Where TCP and UDP both have their ports.
const PORTS: Range<usize> = 0..4;

/// The version of a run's IP headers.
#[derive(Clone, Copy, PartialEq)]
pub enum IpVersion {
    V4,
    V6,
}

/// The transport protocol of a run.
#[derive(Clone, Copy, PartialEq)]
pub enum Transport {
    Tcp,
    Udp,
}

/// Which headers the segments of a run have.
#[derive(Clone, Copy)]
pub struct Headers {
    pub ip_version: IpVersion,
    pub transport: Transport,
    /// The length of the IP header, and so where the transport header begins.
    pub ip_len: usize,
    /// The length of both headers, and so where the payload begins.
    pub total_len: usize,
}

impl Headers {
    /// Reads a packet that can begin a run: TCP or UDP with a payload, which is no fragment and
    /// has no IP options or extension headers.
    pub fn parse(packet: &[u8]) -> Option<Self> {
        let ip_header = packet.get(..Ipv4Header::MIN_LEN)?;
        let (ip_version, ip_len, protocol) = if ip_header[0] == ipv4::VERSION_AND_PLAIN_LENGTH {
            if read_u16(ip_header, ipv4::FLAGS_AND_OFFSET) & !ipv4::DONT_FRAGMENT != 0 {
                return None;
            }
            (
                IpVersion::V4,
                Ipv4Header::MIN_LEN,
                ip_header[ipv4::PROTOCOL],
            )
        } else if ip_header[0] >> 4 == 6 {
            (IpVersion::V6, Ipv6Header::LEN, ip_header[ipv6::NEXT_HEADER])
        } else {
            return None;
        };
        let (transport, transport_len) = match IpNumber(protocol) {
            IpNumber::TCP => {
                let words = packet.get(ip_len + tcp::DATA_OFFSET)? >> 4;
                let length = 4 * usize::from(words);
                if length < TcpHeader::MIN_LEN {
                    return None;
                }
                (Transport::Tcp, length)
            }
            IpNumber::UDP => (Transport::Udp, UdpHeader::LEN),
            _ => return None,
        };
        let total_len = ip_len + transport_len;
        if packet.len() <= total_len {
            return None;
        }
        Some(Self {
            ip_version,
            transport,
            ip_len,
            total_len,
        })
    }

    /// Where the transport header has its checksum.
    pub fn checksum_offset(self) -> usize {
        match self.transport {
            Transport::Tcp => tcp::CHECKSUM,
            Transport::Udp => udp::CHECKSUM,
        }
    }

    /// Whether `next` has the headers that the kernel would give the segment after `previous`.
    /// Both must be longer than these headers.
    pub fn is_next_segment(self, previous: &[u8], next: &[u8]) -> bool {
        let is_ip_next = match self.ip_version {
            IpVersion::V4 => is_next_ipv4_header(previous, next),
            IpVersion::V6 => is_next_ipv6_header(previous, next),
        };
        let payload_len = previous.len() - self.total_len;
        let previous = &previous[self.ip_len..self.total_len];
        let next = &next[self.ip_len..self.total_len];
        if !is_ip_next || previous[PORTS] != next[PORTS] {
            return false;
        }
        match self.transport {
            Transport::Tcp => is_next_tcp_header(previous, next, payload_len),
            Transport::Udp => true,
        }
    }

    /// Whether a packet's transport checksum is present and right, and its UDP length too.
    pub fn is_intact(self, packet: &[u8]) -> bool {
        let segment = &packet[self.ip_len..];
        if self.transport == Transport::Udp {
            let has_checksum = read_u16(segment, udp::CHECKSUM) != 0;
            if !has_checksum || read_u16(segment, udp::LENGTH) != segment.len() as u16 {
                return false;
            }
        }
        let sum = self.pseudo_header_sum(packet, segment.len());
        sum.add_slice(segment).ones_complement() == 0
    }

    /// Turns a copy of the first segment's headers into those of the merged packet, which is
    /// `merged_len` long and ends with the segment `last`.
    pub fn rewrite(self, headers: &mut [u8], merged_len: usize, last: &[u8]) {
        let segment_len = merged_len - self.ip_len;
        match self.ip_version {
            IpVersion::V4 => {
                write_u16(headers, ipv4::TOTAL_LENGTH, merged_len as u16);
                write_checksum(headers, ipv4::CHECKSUM, 0);
                let sum = Sum16BitWords::new().add_slice(&headers[..self.ip_len]);
                write_checksum(headers, ipv4::CHECKSUM, sum.ones_complement());
            }
            IpVersion::V6 => write_u16(headers, ipv6::PAYLOAD_LENGTH, segment_len as u16),
        }
        match self.transport {
            // The kernel gives PSH to the last segment only.
            Transport::Tcp => headers[self.ip_len + tcp::FLAGS] = last[self.ip_len + tcp::FLAGS],
            Transport::Udp => write_u16(headers, self.ip_len + udp::LENGTH, segment_len as u16),
        }
        // Checksum offload expects the pseudo-header's sum, not inverted, and finishes from there.
        let partial = !self
            .pseudo_header_sum(headers, segment_len)
            .ones_complement();
        write_checksum(headers, self.ip_len + self.checksum_offset(), partial);
    }

    /// The sum of the pseudo-header, for a transport header and payload of `segment_len` bytes.
    fn pseudo_header_sum(self, packet: &[u8], segment_len: usize) -> Sum16BitWords {
        let addresses = match self.ip_version {
            IpVersion::V4 => &packet[ipv4::ADDRESSES],
            IpVersion::V6 => &packet[ipv6::ADDRESSES],
        };
        let protocol = match self.transport {
            Transport::Tcp => IpNumber::TCP,
            Transport::Udp => IpNumber::UDP,
        };
        Sum16BitWords::new()
            .add_slice(addresses)
            .add_2bytes([0, protocol.0])
            .add_2bytes((segment_len as u16).to_be_bytes())
    }
}

/// Whether an IPv4 header is the one that follows `previous` in a run.
fn is_next_ipv4_header(previous: &[u8], next: &[u8]) -> bool {
    // With Don't Fragment, the identification means nothing and may change (RFC 6864).
    let is_id_ignored = read_u16(previous, ipv4::FLAGS_AND_OFFSET) == ipv4::DONT_FRAGMENT;
    let expected_id = read_u16(previous, ipv4::IDENTIFICATION).wrapping_add(1);
    previous[ipv4::ADDRESSES] == next[ipv4::ADDRESSES]
        && previous[ipv4::VERSION_TO_TOS] == next[ipv4::VERSION_TO_TOS]
        && previous[ipv4::FLAGS_TO_PROTOCOL] == next[ipv4::FLAGS_TO_PROTOCOL]
        && (is_id_ignored || read_u16(next, ipv4::IDENTIFICATION) == expected_id)
}

/// Whether an IPv6 header is the one that follows `previous` in a run.
fn is_next_ipv6_header(previous: &[u8], next: &[u8]) -> bool {
    previous[ipv6::NEXT_HEADER_TO_ADDRESSES] == next[ipv6::NEXT_HEADER_TO_ADDRESSES]
        && previous[ipv6::VERSION_TO_FLOW_LABEL] == next[ipv6::VERSION_TO_FLOW_LABEL]
}

/// Whether a TCP header is the one that follows `previous`, which had `payload_len` bytes of data.
fn is_next_tcp_header(previous: &[u8], next: &[u8], payload_len: usize) -> bool {
    let expected_sequence = read_u32(previous, tcp::SEQUENCE).wrapping_add(payload_len as u32);
    read_u32(next, tcp::SEQUENCE) == expected_sequence
        // PSH ends a run, and any other flag but ACK keeps a segment out of one.
        && previous[tcp::FLAGS] == tcp::ACK
        && next[tcp::FLAGS] & !tcp::PSH == tcp::ACK
        && previous[tcp::ACK_NUMBER_TO_DATA_OFFSET] == next[tcp::ACK_NUMBER_TO_DATA_OFFSET]
        && previous[tcp::WINDOW] == next[tcp::WINDOW]
        // The options follow the urgent pointer.
        && previous[tcp::URGENT_POINTER..] == next[tcp::URGENT_POINTER..]
}

/// Reads two bytes in network order.
fn read_u16(header: &[u8], offset: usize) -> u16 {
    u16::from_be_bytes([header[offset], header[offset + 1]])
}

/// Reads four bytes in network order.
fn read_u32(header: &[u8], offset: usize) -> u32 {
    (u32::from(read_u16(header, offset)) << 16) | u32::from(read_u16(header, offset + 2))
}

/// Writes two bytes in network order.
fn write_u16(header: &mut [u8], offset: usize, value: u16) {
    header[offset..offset + 2].copy_from_slice(&value.to_be_bytes());
}

/// Writes a sum from [`Sum16BitWords`], whose bytes are in network order already.
fn write_checksum(header: &mut [u8], offset: usize, sum: u16) {
    header[offset..offset + 2].copy_from_slice(&sum.to_ne_bytes());
}
