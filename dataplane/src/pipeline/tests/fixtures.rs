//! The addresses, rules and packets that the tests have in common.

use std::net::Ipv4Addr;

use baton_gtpu::{Extension, Header, Kind, Teid};
use baton_proto::{self as wire, Framing, hop::Uplink};
use etherparse::PacketBuilder;
use proptest::test_runner::{Config, RngSeed};

pub const UE: [u8; 4] = [100, 64, 0, 2];
pub const OTHER_UE: [u8; 4] = [100, 64, 0, 3];
/// A host in the data network.
pub const SERVER: [u8; 4] = [203, 0, 113, 10];
/// A host in the subnet that admits the UE.
pub const ENGINEERING: [u8; 4] = [192, 0, 2, 10];
/// A host in the subnet that does not.
pub const FINANCE: [u8; 4] = [192, 0, 2, 140];
pub const BASE_STATION: [u8; 4] = [198, 18, 0, 11];
pub const GATEWAY: [u8; 4] = [198, 18, 0, 21];
pub const NEXT_GATEWAY: [u8; 4] = [198, 18, 0, 22];

/// The TEID on which the gateway receives the UE's uplink.
pub const UPLINK_TEID: u32 = 1;
/// The TEID on which a relay receives the UE's downlink.
pub const DOWNLINK_TEID: u32 = 2;
/// The TEID on which the base station receives.
pub const BASE_STATION_TEID: u32 = 77;
/// The TEID on which the next gateway receives a relay's uplink.
pub const UPSTREAM_TEID: u32 = 88;
/// The QFI of every tunnel.
pub const QFI: u8 = 9;

/// The ID of the UE's session.
pub const SESSION: &str = "phone/internet";

/// A configuration with one data network, and one local network of two subnets.
pub fn config() -> wire::Config {
    wire::Config {
        address: GATEWAY.into(),
        data_networks: vec![wire::DataNetwork {
            name: "internet".into(),
            pools: vec!["100.64.0.0/16".into()],
            ..Default::default()
        }],
        subnets: vec![
            subnet("engineering", "192.0.2.0/25"),
            subnet("finance", "192.0.2.128/25"),
        ],
        closed: vec!["10.244.0.0/16".into()],
        usage_period_ms: 60_000,
        ..Default::default()
    }
}

fn subnet(name: &str, prefix: &str) -> wire::Subnet {
    wire::Subnet {
        name: name.into(),
        local_network: "hq".into(),
        prefixes: vec![prefix.into()],
        nat: true,
        ..Default::default()
    }
}

pub fn tunnel(address: [u8; 4], teid: u32, framing: Framing) -> wire::Tunnel {
    wire::Tunnel {
        address: address.into(),
        teid,
        framing: framing.into(),
        qfi: QFI.into(),
    }
}

/// An address as a /32.
pub fn host_prefix(address: [u8; 4]) -> String {
    format!("{}/32", Ipv4Addr::from(address))
}

/// A hop that is the whole path, from an eNB to the data network.
pub fn anchor() -> wire::Hop {
    wire::Hop {
        uplink_teid: UPLINK_TEID,
        uplink: Some(Uplink::DataNetwork("internet".into())),
        downstream: Some(tunnel(BASE_STATION, BASE_STATION_TEID, Framing::Eps)),
        prefixes: vec![host_prefix(UE)],
        first: true,
        last: true,
        ..Default::default()
    }
}

/// An anchor for [`OTHER_UE`], which receives on TEID 5.
pub fn other_ues_anchor() -> wire::Hop {
    wire::Hop {
        uplink_teid: 5,
        prefixes: vec![host_prefix(OTHER_UE)],
        ..anchor()
    }
}

/// A first hop that relays everything to the next gateway.
pub fn relay() -> wire::Hop {
    let upstream = tunnel(NEXT_GATEWAY, UPSTREAM_TEID, Framing::Transparent);
    wire::Hop {
        downlink_teid: DOWNLINK_TEID,
        uplink: Some(Uplink::Upstream(upstream)),
        last: false,
        ..anchor()
    }
}

/// A relay that breaks out to the subnet `engineering`.
pub fn local_gateway() -> wire::Hop {
    let breakout = wire::Breakout {
        local_network: "hq".into(),
        subnets: vec!["engineering".into()],
    };
    wire::Hop {
        breakout: Some(breakout),
        ..relay()
    }
}

/// A hop without its downlink tunnel, so that it buffers.
pub fn buffering(hop: wire::Hop) -> wire::Hop {
    wire::Hop {
        downstream: None,
        ..hop
    }
}

/// An anchor whose UE is idle.
pub fn idle_anchor() -> wire::Hop {
    wire::Hop {
        idle: true,
        ..buffering(anchor())
    }
}

/// A session with no policy.
pub fn session(id: &str, hops: Vec<wire::Hop>) -> wire::Session {
    wire::Session {
        id: id.into(),
        hops,
        ..Default::default()
    }
}

/// An update that puts one session.
pub fn put(session: wire::Session) -> wire::Update {
    wire::Update {
        put: vec![session],
        ..Default::default()
    }
}

/// A snapshot that names no session.
pub fn empty_snapshot() -> wire::Update {
    wire::Update {
        snapshot: true,
        ..Default::default()
    }
}

/// A policy under which data is off, and whatever is not exempt is dropped.
pub fn data_off(exemptions: wire::Exemptions) -> wire::Policy {
    wire::Policy {
        data_off: wire::DataOff::Filter.into(),
        exemptions: Some(exemptions),
        ..Default::default()
    }
}

/// A UDP packet, which is 28 bytes longer than its payload.
pub fn udp(from: [u8; 4], to: [u8; 4], payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let headers = PacketBuilder::ipv4(from, to, 64).udp(1, 2);
    headers.write(&mut packet, payload).unwrap();
    packet
}

/// Any GTP-U message.
pub fn encode(header: Header, extensions: &[Extension], payload: &[u8]) -> Vec<u8> {
    let mut datagram = Vec::new();
    header
        .encode(extensions.iter().copied(), payload, &mut datagram)
        .unwrap();
    datagram
}

/// A G-PDU with no optional field.
pub fn g_pdu(teid: u32, packet: &[u8]) -> Vec<u8> {
    g_pdu_with(teid, &[], packet)
}

/// A G-PDU with extension headers.
pub fn g_pdu_with(teid: u32, extensions: &[Extension], packet: &[u8]) -> Vec<u8> {
    encode(Header::new(Kind::G_PDU, Teid(teid)), extensions, packet)
}

pub fn end_marker(teid: u32) -> Vec<u8> {
    encode(Header::new(Kind::END_MARKER, Teid(teid)), &[], &[])
}

/// The settings of a property test that tries the same cases in every run.
pub fn fixed_cases(cases: u32) -> Config {
    Config {
        rng_seed: RngSeed::Fixed(2152),
        cases,
        ..Config::default()
    }
}
