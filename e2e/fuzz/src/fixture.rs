//! A gateway's rules, chosen so that packets can reach every parser in the pipeline.
//!
//! There are three sessions. The one whose uplink TEID is N has the ID `N/s`, the address
//! 100.64.0.N and the prefix 2001:db8:0:N::/64.

use baton_gtpu::{Header, Kind, Teid};
use baton_proto::{self as wire, hop::Uplink};

/// The address of the base station, which also stands in for every other peer.
pub const STATION: [u8; 4] = [198, 18, 0, 11];
/// The address of a server in the data network, which is also the sessions' resolver.
pub const SERVER: [u8; 4] = [203, 0, 113, 53];

/// The uplink TEID of a session that the gateway anchors, and whose mobile data is off.
pub const ANCHOR_TEID: u8 = 3;
/// The uplink TEID of a session for which the gateway is a local gateway.
pub const LOCAL_UPLINK_TEID: u8 = 4;
/// The downlink TEID of the session for which the gateway is a local gateway.
pub const LOCAL_DOWNLINK_TEID: u8 = 5;
/// The uplink TEID of an idle session that the gateway anchors.
pub const IDLE_TEID: u8 = 6;
/// The TEID of UE-to-UE traffic from other gateways.
pub const PEERING_TEID: u8 = 7;

const DATA_NETWORK: &str = "n";
const LOCAL_NETWORK: &str = "hq";
const SUBNET: &str = "s";

/// Wraps a user's packet in a G-PDU. The result is empty if the packet is too long.
pub fn g_pdu(teid: u8, packet: &[u8]) -> Vec<u8> {
    let header = Header::new(Kind::G_PDU, Teid(teid.into()));
    let mut datagram = Vec::new();
    let _ = header.encode(None, packet, &mut datagram);
    datagram
}

/// The snapshot that gives a gateway its configuration and its three sessions.
pub fn snapshot() -> wire::Update {
    let local = wire::Hop {
        downlink_teid: LOCAL_DOWNLINK_TEID.into(),
        uplink: Some(Uplink::Upstream(tunnel(99))),
        last: false,
        ..anchor_hop(LOCAL_UPLINK_TEID)
    };
    let idle = wire::Hop {
        downstream: None,
        idle: true,
        ..anchor_hop(IDLE_TEID)
    };
    wire::Update {
        snapshot: true,
        config: Some(config()),
        put: vec![
            session(anchor_hop(ANCHOR_TEID), wire::DataOff::Filter),
            session(local, wire::DataOff::ZeroRate),
            session(idle, wire::DataOff::On),
        ],
        linger_ms: 5000,
        ..Default::default()
    }
}

/// A configuration with one data network that allows UE-to-UE traffic, and one subnet that has a
/// named host.
fn config() -> wire::Config {
    let peering = wire::Peering {
        teid: PEERING_TEID.into(),
        routes: vec![wire::PeerRoute {
            prefix: "100.64.1.0/24".into(),
            via: STATION.into(),
        }],
    };
    let data_network = wire::DataNetwork {
        name: DATA_NETWORK.into(),
        pools: vec!["100.64.0.0/16".into(), "2001:db8::/48".into()],
        peering: Some(peering),
        ..Default::default()
    };
    let subnet = wire::Subnet {
        name: SUBNET.into(),
        local_network: LOCAL_NETWORK.into(),
        prefixes: vec!["192.0.2.0/24".into()],
        hosts: vec![wire::Host {
            address: vec![192, 0, 2, 10],
            names: vec!["wiki".into()],
        }],
        ..Default::default()
    };
    wire::Config {
        address: vec![198, 18, 0, 21],
        data_networks: vec![data_network],
        subnets: vec![subnet],
        usage_period_ms: 10_000,
        neighbours: vec![STATION.into()],
        ..Default::default()
    }
}

/// A session with one hop, and with every exemption that needs a packet's content to be parsed.
fn session(hop: wire::Hop, data_off: wire::DataOff) -> wire::Session {
    let exemptions = wire::Exemptions {
        address_management: true,
        sip: true,
        dns_names: vec!["care.example".into()],
        server_names: vec!["care.example".into()],
        resolvers: vec![SERVER.into()],
        ..Default::default()
    };
    let policy = wire::Policy {
        data_network: DATA_NETWORK.into(),
        data_off: data_off.into(),
        exemptions: Some(exemptions),
        ..Default::default()
    };
    wire::Session {
        id: format!("{}/s", hop.uplink_teid),
        hops: vec![hop],
        policy: Some(policy),
        referral: None,
    }
}

/// The only hop of a path, which meets the base station, the subnet and the data network.
fn anchor_hop(teid: u8) -> wire::Hop {
    wire::Hop {
        uplink_teid: teid.into(),
        downlink_teid: 0,
        uplink: Some(Uplink::DataNetwork(DATA_NETWORK.into())),
        downstream: Some(tunnel(teid)),
        breakout: Some(wire::Breakout {
            local_network: LOCAL_NETWORK.into(),
            subnets: vec![SUBNET.into()],
        }),
        prefixes: vec![
            format!("100.64.0.{teid}/32"),
            format!("2001:db8:0:{teid}::/64"),
        ],
        idle: false,
        first: true,
        last: true,
    }
}

/// A tunnel to the base station, with 5G's framing.
fn tunnel(teid: u8) -> wire::Tunnel {
    wire::Tunnel {
        address: STATION.into(),
        teid: teid.into(),
        framing: wire::Framing::Framing5gs.into(),
        qfi: 9,
    }
}
