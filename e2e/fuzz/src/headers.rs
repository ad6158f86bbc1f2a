use std::net::IpAddr;

use baton_gtpu::{Kind, Message};
use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice};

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
}

/// What the fast path would forward, other parsers read in the same way.
pub fn headers(input: &[u8]) {
    let mut inner = Inner::default();
    // SAFETY: it writes only `inner`, and the kernel's verifier has proved that this code reads nothing past its end.
    let header = unsafe { baton_parse_tunnel(input.as_ptr(), input.len() as u32, &mut inner) } as usize;
    if header == 0 {
        return;
    }
    let message = Message::parse(input).expect("the pipeline reads it too");
    assert_eq!((message.header.kind, message.payload), (Kind::G_PDU, &input[header..]));
    let (source, destination, protocol, hops, start): (IpAddr, IpAddr, _, _, _) = match inner.is_v6 {
        0 => Ipv4HeaderSlice::from_slice(message.payload)
            .map(|ip| (ip.source_addr().into(), ip.destination_addr().into(), ip.protocol(), ip.ttl(), 20))
            .expect("it is IPv4"),
        _ => Ipv6HeaderSlice::from_slice(message.payload)
            .map(|ip| {
                (ip.source_addr().into(), ip.destination_addr().into(), ip.next_header(), ip.hop_limit(), 40)
            })
            .expect("it is IPv6"),
    };
    assert_eq!(
        inner.addresses,
        [source, destination].map(|address| {
            let mut octets = baton_proto::encode_address(address);
            octets.resize(16, 0);
            <[u8; 16]>::try_from(octets).unwrap_or_default()
        })
    );
    assert_eq!((inner.protocol, inner.hops), (protocol.0.into(), hops.into()));
    let port =
        |at: usize| u32::from(message.payload[start + at]) << 8 | u32::from(message.payload[start + at + 1]);
    let has_ports = matches!(protocol, IpNumber::TCP | IpNumber::UDP | IpNumber::SCTP);
    assert_eq!(inner.ports, if has_ports { [port(0), port(2)] } else { [0; 2] });
}
