//! The configuration and the sessions that Baton's gateways hold in the benchmarks.
//!
//! Every session has a check of its source address, counters and a rate limit.

use std::net::Ipv4Addr;

use baton_e2e::testbed::{GATEWAY, INTERNET, RADIO};
use baton_proto::{self as wire, hop::Uplink};

use super::scenario::{MANY_SESSIONS, Traffic};

/// The prefix that holds every UE's address.
pub const ALL_POOLS: &str = "100.64.0.0/10";
/// The address pool of the data network that may use NAT.
pub const NAT_POOL: &str = "100.80.0.0/24";
/// The lowest address of a server in the data network.
pub const FIRST_SERVER: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);
/// The address of a server in the local network.
pub const LOCAL_SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 10);
/// The TEID on which the base station receives every session's downlink.
pub const BASE_STATION_TEID: u32 = 1;

/// The first address of [`ALL_POOLS`].
const FIRST_POOL_ADDRESS: Ipv4Addr = Ipv4Addr::new(100, 64, 0, 0);
/// The address pool of the data network that is routed.
const ROUTED_POOL: &str = "100.64.0.0/12";
/// How many addresses each kind of session has for itself.
const BLOCK_SIZE: u32 = 1 << 18;
/// An odd multiplier that scatters consecutive numbers, and maps no two to the same TEID.
const TEID_MULTIPLIER: u32 = 0x9e37_79b1;
/// How many base stations a gateway is told of.
const BASE_STATIONS: u32 = 1000;
/// A rate limit, in bits per second, that is checked for each packet and never reached.
const BIT_RATE_LIMIT: u64 = 100_000_000_000;

// The names by which sessions refer to the configuration.
const ROUTED_NETWORK: &str = "internet";
const NAT_NETWORK: &str = "hidden";
const LOCAL_NETWORK: &str = "hq";
const LOCAL_SUBNET: &str = "office";

/// What a sender must know of a UE's session.
#[derive(Clone, Copy)]
pub struct Ue {
    pub uplink_teid: u32,
    pub address: Ipv4Addr,
}

impl Ue {
    /// The TEID on which Baton, as a relay, receives the session's downlink.
    ///
    /// Baton's uplink TEIDs are all odd, so this is no other session's.
    pub fn relay_downlink_teid(self) -> u32 {
        self.uplink_teid - 1
    }
}

/// Whether the data network with [`NAT_POOL`] translates addresses.
#[derive(Clone, Copy, PartialEq)]
pub enum Nat {
    Off,
    On,
}

/// The UE of this number among those that have this kind of traffic in Baton's gateways.
pub fn baton_ue(traffic: Traffic, number: u32) -> Ue {
    // The first four blocks make up the routed pool.
    let block = match traffic {
        Traffic::Uplink | Traffic::Downlink => 0,
        Traffic::RelayUplink | Traffic::RelayDownlink => 1,
        Traffic::Breakout => 2,
        Traffic::NatUplink | Traffic::NatDownlink => 4,
    };
    // A pool's first two addresses are not for UEs.
    let offset = block * BLOCK_SIZE + 2 + number;
    Ue {
        // The TEIDs are scattered, as the operator's are.
        uplink_teid: (2 * offset + 1).wrapping_mul(TEID_MULTIPLIER),
        address: Ipv4Addr::from_bits(FIRST_POOL_ADDRESS.to_bits() + offset),
    }
}

/// A gateway's configuration: two data networks, a local subnet and many base stations.
pub fn gateway_config(nat: Nat) -> wire::Config {
    let routed_network = wire::DataNetwork {
        name: ROUTED_NETWORK.into(),
        pools: vec![ROUTED_POOL.into()],
        ..Default::default()
    };
    let nat_network = wire::DataNetwork {
        name: NAT_NETWORK.into(),
        pools: vec![NAT_POOL.into()],
        nat: nat == Nat::On,
        ..Default::default()
    };
    let subnet = wire::Subnet {
        name: LOCAL_SUBNET.into(),
        local_network: LOCAL_NETWORK.into(),
        prefixes: vec!["192.0.2.0/24".into()],
        ..Default::default()
    };
    let base_stations: Vec<String> = (0..BASE_STATIONS)
        .map(|number| format!("10.1.{}.{}/32", number / 250, number % 250))
        .collect();
    wire::Config {
        address: GATEWAY.octets().into(),
        data_networks: vec![routed_network, nat_network],
        subnets: vec![subnet],
        closed: base_stations.clone(),
        peers: base_stations,
        ..Default::default()
    }
}

/// The sessions of every scenario. A session carries both directions of its traffic.
pub fn all_sessions() -> Vec<wire::Session> {
    let mut sessions = Vec::new();
    for number in 0..MANY_SESSIONS {
        sessions.push(anchored_session(number, BASE_STATION_TEID));
        sessions.push(session(Traffic::RelayUplink, number, BASE_STATION_TEID));
    }
    sessions.push(session(Traffic::Breakout, 0, BASE_STATION_TEID));
    sessions.push(session(Traffic::NatUplink, 0, BASE_STATION_TEID));
    sessions
}

/// A session that the gateway anchors, with routed egress.
pub fn anchored_session(number: u32, base_station_teid: u32) -> wire::Session {
    session(Traffic::Uplink, number, base_station_teid)
}

/// The session of one UE that has this kind of uplink traffic.
fn session(traffic: Traffic, number: u32, base_station_teid: u32) -> wire::Session {
    let ue = baton_ue(traffic, number);
    let is_anchor = matches!(traffic, Traffic::Uplink | Traffic::NatUplink);
    let data_network = if traffic.uses_nat() {
        NAT_NETWORK
    } else {
        ROUTED_NETWORK
    };

    let mut hop = wire::Hop {
        uplink_teid: ue.uplink_teid,
        downstream: Some(wire::Tunnel {
            framing: wire::Framing::Eps.into(),
            ..tunnel(RADIO, base_station_teid)
        }),
        prefixes: vec![format!("{}/32", ue.address)],
        first: true,
        last: is_anchor,
        ..Default::default()
    };
    if is_anchor {
        hop.uplink = Some(Uplink::DataNetwork(data_network.into()));
    } else {
        hop.uplink = Some(Uplink::Upstream(tunnel(INTERNET, ue.uplink_teid)));
        hop.downlink_teid = ue.relay_downlink_teid();
    }
    if traffic == Traffic::Breakout {
        hop.breakout = Some(wire::Breakout {
            local_network: LOCAL_NETWORK.into(),
            subnets: vec![LOCAL_SUBNET.into()],
        });
    }

    let policy = wire::Policy {
        imsi: format!("00101{:010}", ue.address.to_bits()),
        data_network: data_network.into(),
        uplink_bit_rate: BIT_RATE_LIMIT,
        downlink_bit_rate: BIT_RATE_LIMIT,
        principal: is_anchor,
        ..Default::default()
    };
    wire::Session {
        id: format!("phone-{}/internet", ue.address.to_bits()),
        hops: vec![hop],
        policy: Some(policy),
        referral: None,
    }
}

/// The rules with which a gateway plays a base station.
pub struct BaseStationRules {
    pub config: wire::Config,
    pub session: wire::Session,
}

/// The rules of a base station that tunnels one UE's packets to the contender, on `uplink_teid`.
///
/// Such a base station is an anchor turned round: it takes the server for its UE, and the radio for
/// its data network.
pub fn base_station_rules(uplink_teid: u32) -> BaseStationRules {
    let server = vec![format!("{INTERNET}/32")];
    let radio = wire::DataNetwork {
        name: "air".into(),
        pools: server.clone(),
        ..Default::default()
    };
    let hop = wire::Hop {
        uplink_teid: BASE_STATION_TEID,
        uplink: Some(Uplink::DataNetwork(radio.name.clone())),
        downstream: Some(tunnel(GATEWAY, uplink_teid)),
        prefixes: server,
        ..Default::default()
    };
    BaseStationRules {
        config: wire::Config {
            address: RADIO.octets().into(),
            data_networks: vec![radio],
            ..Default::default()
        },
        session: wire::Session {
            id: "server/air".into(),
            hops: vec![hop],
            ..Default::default()
        },
    }
}

fn tunnel(address: Ipv4Addr, teid: u32) -> wire::Tunnel {
    wire::Tunnel {
        address: address.octets().into(),
        teid,
        ..Default::default()
    }
}
