//! Edits to a packet on its way out. Each takes the parsed packet, and a copy of it to change.

use etherparse::{IpNumber, Ipv4Header, Ipv6Header, TcpHeader};

use super::{
    options::Options,
    packet::{IPV4_TTL_OFFSET, IPV6_HOP_LIMIT_OFFSET, IpPacket},
};

// Where the fields that are read or edited lie in their headers.
const IPV4_CHECKSUM_OFFSET: usize = 10;
const TCP_DATA_OFFSET_OFFSET: usize = 12;
const TCP_FLAGS_OFFSET: usize = 13;
const TCP_CHECKSUM_OFFSET: usize = 16;

/// The bit for SYN in TCP's flags.
const TCP_SYN: u8 = 0x02;
/// The kind of TCP's Maximum Segment Size option.
const MSS_KIND: u8 = 2;
/// The length of that option: a kind, a length and a 16-bit value.
const MSS_LENGTH: u8 = 4;

/// Takes one off the TTL or hop limit, which must not be zero.
pub fn decrement_hop_limit(packet: &IpPacket, copy: &mut [u8]) {
    if packet.is_ipv4() {
        // The TTL shares its 16-bit word with the protocol.
        let word = u16::from_be_bytes([copy[IPV4_TTL_OFFSET] - 1, packet.protocol.0]);
        replace_word(copy, IPV4_TTL_OFFSET, word, IPV4_CHECKSUM_OFFSET);
    } else {
        copy[IPV6_HOP_LIMIT_OFFSET] -= 1;
    }
}

/// Lowers a TCP SYN's maximum segment size, so that the connection's packets fit in `mtu` bytes.
pub fn clamp_mss(packet: &IpPacket, mtu: u16, copy: &mut [u8]) {
    let Some(tcp) = packet.segment(IpNumber::TCP) else {
        return;
    };
    if tcp.len() < TcpHeader::MIN_LEN || tcp[TCP_FLAGS_OFFSET] & TCP_SYN == 0 {
        return;
    }
    let header_len = 4 * usize::from(tcp[TCP_DATA_OFFSET_OFFSET] >> 4);
    let Some(options) = tcp.get(TcpHeader::MIN_LEN..header_len) else {
        return;
    };
    let ip_header_len = if packet.is_ipv4() {
        Ipv4Header::MIN_LEN
    } else {
        Ipv6Header::LEN
    };
    let max_mss = mtu.saturating_sub((ip_header_len + TcpHeader::MIN_LEN) as u16);
    let tcp_copy = &mut copy[packet.bytes.len() - tcp.len()..];
    for option in Options::new(options) {
        if let &[MSS_KIND, MSS_LENGTH, high, low] = option.bytes
            && u16::from_be_bytes([high, low]) > max_mss
        {
            let value_offset = TcpHeader::MIN_LEN + option.offset + 2;
            replace_word(tcp_copy, value_offset, max_mss, TCP_CHECKSUM_OFFSET);
        }
    }
}

/// Writes two bytes of a header, and updates its checksum (RFC 1624, equation 3).
fn replace_word(header: &mut [u8], offset: usize, value: u16, checksum_offset: usize) {
    let mut old_term = read_word(header, offset);
    let mut new_term = value;
    // At an odd offset, the two bytes count in the opposite halves of the sum.
    if !offset.is_multiple_of(2) {
        old_term = old_term.swap_bytes();
        new_term = new_term.swap_bytes();
    }
    let old_checksum = read_word(header, checksum_offset);
    let mut sum = u32::from(!old_checksum) + u32::from(!old_term) + u32::from(new_term);
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    write_word(header, offset, value);
    write_word(header, checksum_offset, !(sum as u16));
}

/// Reads two bytes in network order.
fn read_word(header: &[u8], offset: usize) -> u16 {
    u16::from_be_bytes([header[offset], header[offset + 1]])
}

/// Writes two bytes in network order.
fn write_word(header: &mut [u8], offset: usize, value: u16) {
    header[offset..offset + 2].copy_from_slice(&value.to_be_bytes());
}
