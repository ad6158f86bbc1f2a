//! The seeds of the targets that read one packet: GTP-U, GTPv2-C and the fast path's headers.

use baton_gtpc::{
    Allocation, Apn, Bearer, BearerId, Elements, Fteid, Imsi, Interface, Location, Message, Options,
};
use baton_gtpu::{Endpoint, Extension, Header, Kind, PORT, Teid, signalling};
use etherparse::{Ethernet2Header, PacketBuilder};

use crate::fixture::{self, ANCHOR_TEID, LOCAL_DOWNLINK_TEID, LOCAL_UPLINK_TEID, SERVER, STATION};

/// The port for traffic whose port does not matter.
pub const ANY_PORT: u16 = 9;

/// The IPv4 address of the fixture's session that has the given uplink TEID.
pub fn ue_address(teid: u8) -> [u8; 4] {
    [100, 64, 0, teid]
}

/// A UDP datagram in IPv4, between two pairs of an address and a port.
pub fn udp(from: ([u8; 4], u16), to: ([u8; 4], u16), payload: &[u8]) -> Vec<u8> {
    let (source, source_port) = from;
    let (destination, destination_port) = to;
    let mut packet = Vec::new();
    PacketBuilder::ipv4(source, destination, 64)
        .udp(source_port, destination_port)
        .write(&mut packet, payload)
        .unwrap();
    packet
}

/// An Echo Request, an Error Indication, and a G-PDU that has every optional field.
pub fn gtpu() -> Vec<Vec<u8>> {
    let mut echo = Vec::new();
    signalling::echo_request(1, &mut echo);

    let lost = Endpoint {
        address: STATION.into(),
        teid: Teid(ANCHOR_TEID.into()),
    };
    let mut error_indication = Vec::new();
    signalling::error_indication(lost, PORT, &mut error_indication);

    let header = Header {
        sequence: Some(1),
        npdu: Some(2),
        ..Header::new(Kind::G_PDU, Teid(LOCAL_DOWNLINK_TEID.into()))
    };
    let service_class = Extension::new(0x20, &[12, 0]).unwrap();
    let container = Extension::new(Extension::SESSION_CONTAINER, &[0, 9]).unwrap();
    let ue = ue_address(LOCAL_UPLINK_TEID);
    let packet = udp((SERVER, ANY_PORT), (ue, ANY_PORT), b"x");
    let mut g_pdu = Vec::new();
    header
        .encode([service_class, container], &packet, &mut g_pdu)
        .unwrap();

    vec![echo, error_indication, g_pdu]
}

/// A Create Session Request with an element of each type that has a structure to get wrong.
pub fn gtpc() -> Vec<Vec<u8>> {
    let plmn = [0x00, 0xf1, 0x10];
    let location = Location {
        tracking_area: Some((plmn, 1)),
        cell: Some((plmn, 257)),
    };
    let allocation = Allocation {
        ipv4: Some(SERVER.into()),
        ipv6: Some([0x20; 16].into()),
    };
    let ipcp_dns_request = (0x8021, vec![1, 1, 0, 10, 129, 6, 0, 0, 0, 0]);
    let data_off_activated = (0x17, vec![2]);
    let fteid = Fteid::new(Interface::S11_MME, STATION.into(), 1);
    let bearer = Elements::default().with(0, BearerId(5)).with(0, fteid);
    let elements = Elements::default()
        .with(0, Imsi("001010000000001".into()))
        .with(0, location)
        .with(0, Apn("internet.mnc001.mcc001.gprs".into()))
        .with(0, allocation)
        .with(0, Options(vec![ipcp_dns_request, data_off_activated]))
        .with(0, Bearer(bearer));
    let kind = baton_gtpc::Kind::CREATE_SESSION_REQUEST;
    vec![Message::new(kind, Some(0), 1, elements).encode()]
}

/// GTP-U datagrams and Ethernet frames, with both versions of IP.
pub fn headers() -> Vec<Vec<u8>> {
    let mut ipv6_segment = Vec::new();
    PacketBuilder::ipv6([0x20; 16], [0x21; 16], 64)
        .tcp(ANY_PORT, ANY_PORT, 1, 1)
        .ack(1)
        .write(&mut ipv6_segment, b"x")
        .unwrap();

    let mut ipv4_frame = Vec::new();
    PacketBuilder::ethernet2([2; 6], [4; 6])
        .ipv4([1; 4], [2; 4], 64)
        .udp(PORT, PORT)
        .write(&mut ipv4_frame, b"tunnel")
        .unwrap();

    let mut ipv6_frame = Vec::new();
    PacketBuilder::ethernet2([2; 6], [4; 6])
        .ipv6([1; 16], [2; 16], 64)
        .udp(PORT, PORT)
        .write(&mut ipv6_frame, b"tunnel")
        .unwrap();

    // This frame's EtherType says IPv6, and its IP header says version 4.
    let mut wrong_version = ipv6_frame.clone();
    wrong_version[Ethernet2Header::LEN] = 0x40;

    let mut seeds = gtpu();
    seeds.push(fixture::g_pdu(ANCHOR_TEID, &ipv6_segment));
    seeds.extend([wrong_version, ipv4_frame, ipv6_frame]);
    seeds
}
