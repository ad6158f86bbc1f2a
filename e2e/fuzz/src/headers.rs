use std::net::IpAddr;

use baton_gateway::pipeline::shortcuts::padded;
use baton_gtpu::{Kind, Message};
use etherparse::{
    IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, NetSlice, SlicedPacket, TransportSlice,
    checksum::Sum16BitWords,
};

/// `struct inner` in `parse.h`.
#[derive(Default)]
#[repr(C, align(8))]
struct Inner {
    addresses: [[u8; 16]; 2],
    length: u32,
    is_v6: u32,
    protocol: u32,
    dscp: u32,
    hops: u32,
    ports: [u32; 2],
    may_be_sip: u32,
}

unsafe extern "C" {
    fn baton_parse_tunnel(bytes: *const u8, length: u32, inner: *mut Inner) -> u32;
    fn baton_parse_frame(bytes: *const u8, length: u32, addresses: *mut [[u64; 2]; 2]) -> u32;
}

/// What the fast path would forward, other parsers read in the same way.
pub fn headers(input: &[u8]) {
    frame(input);
    tunnel(input);
}

fn frame(input: &[u8]) {
    let mut addresses = [[0; 2]; 2];
    // SAFETY: as in `tunnel`.
    let udp =
        unsafe { baton_parse_frame(input.as_ptr(), input.len() as u32, &mut addresses) } as usize;
    if udp == 0 {
        return;
    }
    let packet = SlicedPacket::from_ethernet(input).expect("it is a packet");
    let ends: [IpAddr; 2] = match packet.net {
        Some(NetSlice::Ipv4(ip)) => {
            assert!(!ip.is_payload_fragmented());
            assert_eq!(
                Sum16BitWords::new()
                    .add_slice(ip.header().slice())
                    .ones_complement(),
                0
            );
            [
                ip.header().source_addr().into(),
                ip.header().destination_addr().into(),
            ]
        }
        Some(NetSlice::Ipv6(ip)) => [
            ip.header().source_addr().into(),
            ip.header().destination_addr().into(),
        ],
        other => panic!("it is not IP: {other:?}"),
    };
    let read = addresses.map(|halves| halves.map(u64::to_ne_bytes).concat());
    assert_eq!(read, ends.map(padded));
    let Some(TransportSlice::Udp(datagram)) = packet.transport else {
        panic!("it is not UDP")
    };
    assert!(input[udp..].starts_with(datagram.slice()));
}

fn tunnel(input: &[u8]) {
    let mut inner = Inner::default();
    // SAFETY: it writes only `inner`, and the kernel's verifier has proved that this code reads nothing past its end.
    let header =
        unsafe { baton_parse_tunnel(input.as_ptr(), input.len() as u32, &mut inner) } as usize;
    if header == 0 {
        return;
    }
    let message = Message::parse(input).expect("the pipeline reads it too");
    assert_eq!(
        (message.header.kind, message.payload),
        (Kind::G_PDU, &input[header..])
    );
    let (source, destination, protocol, hops, start): (IpAddr, IpAddr, _, _, _) = match inner.is_v6
    {
        0 => Ipv4HeaderSlice::from_slice(message.payload)
            .map(|ip| {
                (
                    ip.source_addr().into(),
                    ip.destination_addr().into(),
                    ip.protocol(),
                    ip.ttl(),
                    20,
                )
            })
            .expect("it is IPv4"),
        _ => Ipv6HeaderSlice::from_slice(message.payload)
            .map(|ip| {
                (
                    ip.source_addr().into(),
                    ip.destination_addr().into(),
                    ip.next_header(),
                    ip.hop_limit(),
                    40,
                )
            })
            .expect("it is IPv6"),
    };
    assert_eq!(inner.addresses, [source, destination].map(padded));
    assert_eq!(
        (inner.protocol, inner.hops),
        (protocol.0.into(), hops.into())
    );
    let port = |at: usize| {
        u32::from(message.payload[start + at]) << 8 | u32::from(message.payload[start + at + 1])
    };
    let has_ports = matches!(protocol, IpNumber::TCP | IpNumber::UDP | IpNumber::SCTP);
    assert_eq!(
        inner.ports,
        if has_ports {
            [port(0), port(2)]
        } else {
            [0; 2]
        }
    );
}
