//! The target for the fast path's parsers, which `headers.c` builds for this machine.
//!
//! The eBPF verifier proves that those parsers read nothing past a packet's end, but not that they
//! read it correctly. So this target compares them with etherparse and with the GTP-U codec.

use std::net::IpAddr;

use baton_gateway::layout::pad_address;
use baton_gtpu::{Kind, Message};
use etherparse::{
    IpNumber, Ipv4Header, Ipv4HeaderSlice, Ipv6Header, Ipv6HeaderSlice, NetSlice, SlicedPacket,
    TransportSlice, checksum::Sum16BitWords,
};

/// What the fast path reads in a user's packet. This mirrors `struct user_packet` in `parse.h`.
#[derive(Default)]
#[repr(C, align(8))]
struct Inner {
    source: [u8; 16],
    destination: [u8; 16],
    length: u32,
    is_v6: u32,
    protocol: u32,
    dscp: u32,
    hop_limit: u32,
    source_port: u32,
    destination_port: u32,
    may_be_sip: u32,
}

unsafe extern "C" {
    /// Returns the length of a G-PDU's header and fills in `inner`, or returns zero if the fast
    /// path would not forward the datagram.
    fn baton_parse_tunnel(bytes: *const u8, length: u32, inner: *mut Inner) -> u32;

    /// Returns the offset of a frame's UDP header and fills in its source and destination, or
    /// returns zero if the fast path would not take the frame for a whole datagram.
    fn baton_parse_frame(bytes: *const u8, length: u32, addresses: *mut [[u64; 2]; 2]) -> u32;
}

/// Checks that other parsers read what the fast path would forward in the same way as it does. The
/// input is tried both as an Ethernet frame and as a GTP-U datagram.
pub fn headers(input: &[u8]) {
    check_frame(input);
    check_tunnel(input);
}

/// Compares the fast path's reading of a frame's outer headers with etherparse's.
fn check_frame(frame: &[u8]) {
    // These are words rather than bytes, because the C code needs them aligned.
    let mut addresses = [[0u64; 2]; 2];
    // SAFETY: The function writes only to `addresses`. The kernel's verifier has proved that this
    // code reads nothing past the end of its input.
    let udp_offset =
        unsafe { baton_parse_frame(frame.as_ptr(), frame.len() as u32, &mut addresses) };
    if udp_offset == 0 {
        return;
    }
    let [source, destination] = addresses.map(|words| words.map(u64::to_ne_bytes).concat());

    let packet = SlicedPacket::from_ethernet(frame).expect("the frame holds a packet");
    let expected = match packet.net {
        Some(NetSlice::Ipv4(ip)) => {
            assert!(!ip.is_payload_fragmented());
            let sum = Sum16BitWords::new().add_slice(ip.header().slice());
            assert_eq!(sum.ones_complement(), 0);
            IpFields::from(ip.header())
        }
        Some(NetSlice::Ipv6(ip)) => IpFields::from(ip.header()),
        other => panic!("the packet is not IP: {other:?}"),
    };
    assert_eq!(source, pad_address(expected.source));
    assert_eq!(destination, pad_address(expected.destination));

    let Some(TransportSlice::Udp(datagram)) = packet.transport else {
        panic!("the packet is not UDP")
    };
    assert!(frame[udp_offset as usize..].starts_with(datagram.slice()));
}

/// Compares the fast path's reading of a G-PDU with the codec's, and its reading of the user's
/// packet inside with etherparse's.
fn check_tunnel(datagram: &[u8]) {
    let mut inner = Inner::default();
    // SAFETY: The function writes only to `inner`. The kernel's verifier has proved that this code
    // reads nothing past the end of its input.
    let header_len =
        unsafe { baton_parse_tunnel(datagram.as_ptr(), datagram.len() as u32, &mut inner) };
    if header_len == 0 {
        return;
    }
    let message = Message::parse(datagram).expect("the pipeline reads the datagram too");
    let packet = message.payload;
    assert_eq!(message.header.kind, Kind::G_PDU);
    assert_eq!(packet, &datagram[header_len as usize..]);

    let expected = if inner.is_v6 == 0 {
        IpFields::from(Ipv4HeaderSlice::from_slice(packet).expect("the packet is IPv4"))
    } else {
        IpFields::from(Ipv6HeaderSlice::from_slice(packet).expect("the packet is IPv6"))
    };
    assert_eq!(inner.source, pad_address(expected.source));
    assert_eq!(inner.destination, pad_address(expected.destination));
    assert_eq!(inner.protocol, u32::from(expected.protocol.0));
    assert_eq!(inner.hop_limit, u32::from(expected.hop_limit));

    let ports = [inner.source_port, inner.destination_port];
    if matches!(
        expected.protocol,
        IpNumber::TCP | IpNumber::UDP | IpNumber::SCTP
    ) {
        let transport = &packet[expected.plain_header_len..];
        let source_port = u16::from_be_bytes([transport[0], transport[1]]);
        let destination_port = u16::from_be_bytes([transport[2], transport[3]]);
        assert_eq!(ports, [source_port, destination_port].map(u32::from));
    } else {
        assert_eq!(ports, [0, 0]);
    }
}

/// The fields that etherparse reads in an IP header of either version.
struct IpFields {
    source: IpAddr,
    destination: IpAddr,
    protocol: IpNumber,
    hop_limit: u8,
    /// The length of a header without options, which is the only kind that the fast path forwards.
    plain_header_len: usize,
}

impl From<Ipv4HeaderSlice<'_>> for IpFields {
    fn from(header: Ipv4HeaderSlice) -> Self {
        Self {
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            protocol: header.protocol(),
            hop_limit: header.ttl(),
            plain_header_len: Ipv4Header::MIN_LEN,
        }
    }
}

impl From<Ipv6HeaderSlice<'_>> for IpFields {
    fn from(header: Ipv6HeaderSlice) -> Self {
        Self {
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            protocol: header.next_header(),
            hop_limit: header.hop_limit(),
            plain_header_len: Ipv6Header::LEN,
        }
    }
}
