//! Builds the packets that tests send.

use std::net::SocketAddr;

use baton_gtpu::{Header, Kind, Teid};
use etherparse::PacketBuilder;

/// The TTL or hop limit of every packet.
const HOP_LIMIT: u8 = 64;

/// Builds an IP packet with a UDP datagram. Panics if the addresses differ in their version of IP.
pub fn udp(from: impl Into<SocketAddr>, to: impl Into<SocketAddr>, payload: &[u8]) -> Vec<u8> {
    let from = from.into();
    let to = to.into();
    let builder = match (from, to) {
        (SocketAddr::V4(from), SocketAddr::V4(to)) => {
            PacketBuilder::ipv4(from.ip().octets(), to.ip().octets(), HOP_LIMIT)
        }
        (SocketAddr::V6(from), SocketAddr::V6(to)) => {
            PacketBuilder::ipv6(from.ip().octets(), to.ip().octets(), HOP_LIMIT)
        }
        _ => panic!("{from} and {to} differ in version"),
    };
    let mut packet = Vec::new();
    builder
        .udp(from.port(), to.port())
        .write(&mut packet, payload)
        .expect("the payload fits a datagram");
    packet
}

/// Builds the UDP payload of a G-PDU (TS 29.281) that carries a packet, with no extension header.
pub fn g_pdu(teid: u32, packet: &[u8]) -> Vec<u8> {
    let mut datagram = Vec::new();
    Header::new(Kind::G_PDU, Teid(teid))
        .encode(None, packet, &mut datagram)
        .expect("the packet fits a G-PDU");
    datagram
}
