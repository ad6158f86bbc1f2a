//! What Baton's gateways hold in the benchmarks. Every session has a source check, counters and a rate limit.

use std::net::Ipv4Addr;

use baton_e2e::testbed::{GATEWAY, INTERNET, RADIO};
use baton_proto::{self as wire, hop::Uplink};

use super::{MANY, load::Way};

pub const POOLS: &str = "100.64.0.0/10";
pub const NAT_POOL: &str = "100.80.0.0/24";
pub const SERVER: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);
pub const OFFICE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 10);

/// A session's uplink TEID and address.
#[derive(Clone, Copy)]
pub struct Phone(pub u32, pub Ipv4Addr);

pub fn phone(way: Way, number: u32) -> Phone {
    let block = match way {
        Way::Uplink | Way::Downlink => 0,
        Way::RelayUplink | Way::RelayDownlink => 1,
        Way::Breakout => 2,
        Way::NatUplink | Way::NatDownlink => 4,
    };
    let offset = (block << 18) + 2 + number;
    // Scattered, as the operator's are. Each is odd, and its downlink TEID one less.
    Phone(
        (2 * offset + 1).wrapping_mul(0x9e37_79b1),
        Ipv4Addr::from_bits(Ipv4Addr::new(100, 64, 0, 0).to_bits() + offset),
    )
}

pub fn config(nat: bool) -> wire::Config {
    let network = |name: &str, pool: &str, nat| wire::DataNetwork {
        name: name.into(),
        pools: vec![pool.into()],
        nat,
        ..Default::default()
    };
    let office = wire::Subnet {
        name: "office".into(),
        local_network: "hq".into(),
        prefixes: vec!["192.0.2.0/24".into()],
        ..Default::default()
    };
    let stations = Vec::from_iter(
        (0..1000).map(|number| format!("10.1.{}.{}/32", number / 250, number % 250)),
    );
    wire::Config {
        address: GATEWAY.octets().into(),
        data_networks: vec![
            network("internet", "100.64.0.0/12", false),
            network("hidden", NAT_POOL, nat),
        ],
        subnets: vec![office],
        closed: stations.clone(),
        peers: stations,
        ..Default::default()
    }
}

pub fn all() -> Vec<wire::Session> {
    let many =
        (0..MANY).flat_map(|number| [anchored(number, 1), session(Way::RelayUplink, number, 1)]);
    many.chain([Way::Breakout, Way::NatUplink].map(|way| session(way, 0, 1)))
        .collect()
}

pub fn anchored(number: u32, downlink_teid: u32) -> wire::Session {
    session(Way::Uplink, number, downlink_teid)
}

fn session(way: Way, number: u32, downlink_teid: u32) -> wire::Session {
    let (Phone(teid, address), is_anchor) = (
        phone(way, number),
        matches!(way, Way::Uplink | Way::NatUplink),
    );
    let network = if way == Way::NatUplink {
        "hidden"
    } else {
        "internet"
    };
    let hop = wire::Hop {
        uplink_teid: teid,
        downlink_teid: if is_anchor { 0 } else { teid - 1 },
        uplink: Some(if is_anchor {
            Uplink::DataNetwork(network.into())
        } else {
            Uplink::Upstream(tunnel(INTERNET, teid))
        }),
        downstream: Some(wire::Tunnel {
            framing: wire::Framing::Eps.into(),
            ..tunnel(RADIO, downlink_teid)
        }),
        breakout: (way == Way::Breakout).then(|| wire::Breakout {
            local_network: "hq".into(),
            subnets: vec!["office".into()],
        }),
        prefixes: vec![format!("{address}/32")],
        first: true,
        last: is_anchor,
        idle: false,
    };
    let policy = wire::Policy {
        imsi: format!("00101{:010}", address.to_bits()),
        data_network: network.into(),
        uplink_bit_rate: 100_000_000_000,
        downlink_bit_rate: 100_000_000_000,
        principal: is_anchor,
        ..Default::default()
    };
    wire::Session {
        id: format!("phone-{}/internet", address.to_bits()),
        hops: vec![hop],
        policy: Some(policy),
        referral: None,
    }
}

/// A base station is a gateway turned round: it takes the server for its phone.
pub fn base_station(uplink_teid: u32) -> (wire::Config, Vec<wire::Session>) {
    let pools = vec![format!("{INTERNET}/32")];
    let network = wire::DataNetwork {
        name: "air".into(),
        pools: pools.clone(),
        ..Default::default()
    };
    let hop = wire::Hop {
        uplink_teid: 1,
        uplink: Some(Uplink::DataNetwork("air".into())),
        downstream: Some(tunnel(GATEWAY, uplink_teid)),
        prefixes: pools,
        ..Default::default()
    };
    let config = wire::Config {
        address: RADIO.octets().into(),
        data_networks: vec![network],
        ..Default::default()
    };
    (
        config,
        vec![wire::Session {
            id: "server/air".into(),
            hops: vec![hop],
            ..Default::default()
        }],
    )
}

fn tunnel(to: Ipv4Addr, teid: u32) -> wire::Tunnel {
    wire::Tunnel {
        address: to.octets().into(),
        teid,
        ..Default::default()
    }
}
