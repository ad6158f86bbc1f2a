//! The seeds of the targets that drive the pipeline: short conversations of the fixture's sessions.

use std::net::Ipv6Addr;

use baton_proto::{self as wire, Encoding};
use etherparse::{PacketBuilder, PacketBuilderStep, TcpHeader, TcpOptionElement};

use super::packets::{self, ANY_PORT, udp, ue_address};
use crate::{
    fixture::{self, ANCHOR_TEID, IDLE_TEID, LOCAL_UPLINK_TEID, PEERING_TEID, SERVER},
    steps::{self, DATAGRAM, NETWORK_PACKET, PAUSE, UPDATE},
};

const DNS_PORT: u16 = 53;
const DHCP_SERVER_PORT: u16 = 67;
const DHCP_CLIENT_PORT: u16 = 68;
const HTTPS_PORT: u16 = 443;
const SIP_PORT: u16 = 5060;

/// The address of a UE that another gateway anchors.
const REMOTE_UE: [u8; 4] = [100, 64, 1, 1];

/// Each conversation for each session, and then each kind of GTP-U datagram.
pub fn traffic() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for teid in [ANCHOR_TEID, LOCAL_UPLINK_TEID, IDLE_TEID] {
        seeds.push(mergeable_segments(teid));
        seeds.push(tls_connection(teid));
        seeds.push(dns_lookups(teid));
        seeds.push(sip_and_router_solicitation(teid));
        seeds.push(dhcp_and_ue_to_ue(teid));
    }
    for datagram in packets::gtpu() {
        seeds.push(steps::encode(DATAGRAM, &datagram));
    }
    seeds
}

/// Each seed of traffic between two snapshots, followed by the removal of a session.
pub fn rules() -> Vec<Vec<u8>> {
    let removal = wire::Update {
        remove: vec![format!("{LOCAL_UPLINK_TEID}/s")],
        ..Default::default()
    };
    let removal = steps::encode(UPDATE, &removal.encode_to_vec());
    let snapshot = steps::encode(UPDATE, &fixture::snapshot().encode_to_vec());
    let mut seeds = Vec::new();
    for traffic in traffic() {
        seeds.push([&snapshot[..], &traffic, &snapshot, &removal].concat());
    }
    seeds
}

/// Two consecutive TCP segments.
fn mergeable_segments(teid: u8) -> Vec<u8> {
    let mut seed = Vec::new();
    for sequence in [1, 3] {
        let mut segment = Vec::new();
        tcp(teid, sequence)
            .ack(1)
            .write(&mut segment, b"ab")
            .unwrap();
        seed.extend(steps::encode(teid, &segment));
    }
    seed
}

/// A SYN with an MSS option, a ClientHello, and an ICMP error that quotes the SYN.
fn tls_connection(teid: u8) -> Vec<u8> {
    let mut syn = Vec::new();
    tcp(teid, 0)
        .syn()
        .options(&[TcpOptionElement::MaximumSegmentSize(1460)])
        .unwrap()
        .write(&mut syn, &[])
        .unwrap();

    let mut hello = Vec::new();
    tcp(teid, 1)
        .ack(1)
        .write(&mut hello, &client_hello(b"care.example"))
        .unwrap();

    let mut fragmentation_needed = Vec::new();
    PacketBuilder::ipv4(SERVER, ue_address(teid), 64)
        .icmpv4_raw(3, 4, [0; 4])
        .write(&mut fragmentation_needed, &syn)
        .unwrap();

    [
        steps::encode(teid, &syn),
        steps::encode(teid, &hello),
        steps::encode(NETWORK_PACKET, &fragmentation_needed),
    ]
    .concat()
}

/// A query for the subnet's host, and the resolver's answer for an exempt name.
fn dns_lookups(teid: u8) -> Vec<u8> {
    // Each header has the ID 1, its flags, one question, and no answer or one.
    let query_header = [0, 1, 0x01, 0, 0, 1, 0, 0, 0, 0, 0, 0];
    let response_header = [0, 1, 0x81, 0, 0, 1, 0, 1, 0, 0, 0, 0];
    // The name's empty last label, the type A and the class IN.
    let question_end = [0, 0, 1, 0, 1];
    // A pointer to the question's name, the type, the class, a TTL, and an address of four bytes.
    let record = [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 9, 0, 4, 198, 51, 100, 1];
    let query = [&query_header[..], b"\x04wiki", &question_end].concat();
    let response = [
        &response_header[..],
        b"\x04care\x07example",
        &question_end,
        &record,
    ]
    .concat();

    let ue = (ue_address(teid), ANY_PORT);
    let resolver = (SERVER, DNS_PORT);
    [
        steps::encode(teid, &udp(ue, resolver, &query)),
        steps::encode(NETWORK_PACKET, &udp(resolver, ue, &response)),
    ]
    .concat()
}

/// A SIP request, a pause of 20 s that closes usage records, and a router solicitation.
fn sip_and_router_solicitation(teid: u8) -> Vec<u8> {
    let ue = (ue_address(teid), ANY_PORT);
    let invite = udp(ue, (SERVER, SIP_PORT), b"INVITE sip:a SIP/2.0\r\n");

    let source = Ipv6Addr::new(0x2001, 0xdb8, 0, teid.into(), 0, 0, 0, 1);
    let mut solicitation = Vec::new();
    PacketBuilder::ipv6(source.octets(), [0x20; 16], 255)
        .icmpv6_raw(133, 0, [0; 4])
        .write(&mut solicitation, &[])
        .unwrap();

    [
        steps::encode(teid, &invite),
        steps::encode(PAUSE, &[0; 20]),
        steps::encode(teid, &solicitation),
    ]
    .concat()
}

/// A datagram on DHCP's ports to another gateway's UE, and a datagram from that UE.
fn dhcp_and_ue_to_ue(teid: u8) -> Vec<u8> {
    let ue = ue_address(teid);
    let outgoing = udp((ue, DHCP_CLIENT_PORT), (REMOTE_UE, DHCP_SERVER_PORT), b"x");
    let incoming = udp((REMOTE_UE, ANY_PORT), (ue, ANY_PORT), b"x");
    [
        steps::encode(teid, &outgoing),
        steps::encode(PEERING_TEID, &incoming),
    ]
    .concat()
}

/// The start of a TCP segment from a session's UE to the server's HTTPS port.
fn tcp(teid: u8, sequence: u32) -> PacketBuilderStep<TcpHeader> {
    PacketBuilder::ipv4(ue_address(teid), SERVER, 64).tcp(4000, HTTPS_PORT, sequence, 9)
}

/// A TLS record that holds a ClientHello for the given server name (RFC 5246 clause 7.4.1.2).
fn client_hello(server_name: &[u8]) -> Vec<u8> {
    // Another extension, signature_algorithms, comes first, so that the parser has one to skip.
    let mut extensions = vec![0, 13, 0, 4, 0, 2, 4, 3];
    // The extension server_name holds a list with one host name (RFC 6066 clause 3).
    let host_name = [vec![0], with_length(2, server_name)].concat();
    extensions.extend([0, 0]);
    extensions.extend(with_length(2, &with_length(2, &host_name)));

    // The version and the random bytes; then no session ID, one cipher suite and no compression.
    let mut hello = vec![3, 3];
    hello.extend([7; 32]);
    hello.extend([0, 0, 2, 0xc0, 0x2b, 1, 0]);
    hello.extend(with_length(2, &extensions));

    let handshake = [vec![1], with_length(3, &hello)].concat();
    [vec![22, 3, 1], with_length(2, &handshake)].concat()
}

/// Puts the length of `bytes` before them, in `width` bytes.
fn with_length(width: usize, bytes: &[u8]) -> Vec<u8> {
    let length = (bytes.len() as u64).to_be_bytes();
    [&length[length.len() - width..], bytes].concat()
}
