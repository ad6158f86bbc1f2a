//! Generates the configuration and the sessions for the sample packets.

use baton_e2e::testbed::{GATEWAY, INTERNET, RADIO};
use baton_proto::{self as wire, DataOff, Framing, encode_address, hop::Uplink};
use rand::{RngExt, rngs::StdRng};

use super::{random::pick, version::IpVersion};
use crate::fixtures::tunnel;

/// The IP protocol number of TCP.
const TCP: u32 = 6;
/// The IP protocol number of UDP.
const UDP: u32 = 17;
/// The DSCP that is exempt from data off: Expedited Forwarding.
pub const EXEMPT_DSCP: u8 = 46;
/// The UDP port that is exempt from data off.
pub const EXEMPT_PORT: u16 = 7000;

/// The sessions' bit rates. Under each, either all packets pass or only the first does, however
/// long the test takes. Zero is no limit.
const BIT_RATES: [u64; 7] = [0, 0, 0, 1 << 40, 1 << 40, 1 << 40, 1];
/// The sessions' states of data off. Half have their data on.
const DATA_OFF_STATES: [DataOff; 6] = [
    DataOff::On,
    DataOff::On,
    DataOff::On,
    DataOff::Filter,
    DataOff::Flag,
    DataOff::ZeroRate,
];

/// What the gateway is to a session.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Anchor,
    Relay,
    /// The last relay before another core's anchor, which has given the session its addresses.
    RelayToForeignAnchor,
}

/// Where a session's addresses come from.
struct AddressRange {
    data_network: &'static str,
    /// The first 16 bits of each IPv4 address.
    ipv4: &'static str,
    /// The first 48 bits of each IPv6 prefix.
    ipv6: &'static str,
}

/// Returns a configuration with a routed and a translated data network, and three subnets.
pub fn config(tunnel_version: IpVersion) -> wire::Config {
    let routed_network = wire::DataNetwork {
        name: "routed".into(),
        pools: strings(&["100.64.0.0/16", "2001:db8:a::/48"]),
        allow: strings(&["10.244.9.9/32", "fd00:244::9/128"]),
        ..Default::default()
    };
    let nat_network = wire::DataNetwork {
        name: "hidden".into(),
        pools: strings(&["100.65.0.0/16", "2001:db8:b::/48"]),
        nat: true,
        ..Default::default()
    };
    let nat_subnet = wire::Subnet {
        nat: true,
        ..subnet("masked", &["192.0.2.64/26", "2001:db8:d::/64"])
    };
    let base_station = tunnel_version.testbed_address(RADIO);
    let host_prefix_length = if base_station.is_ipv4() { 32 } else { 128 };
    wire::Config {
        address: encode_address(tunnel_version.testbed_address(GATEWAY)),
        data_networks: vec![routed_network, nat_network],
        subnets: vec![
            subnet("open", &["192.0.2.0/26", "2001:db8:e::/64"]),
            nat_subnet,
            subnet("forbidden", &["192.0.2.128/25", "2001:db8:f::/64"]),
        ],
        closed: strings(&["10.244.0.0/16", "fd00:244::/32"]),
        peers: vec![format!("{base_station}/{host_prefix_length}")],
        ..Default::default()
    }
}

/// Generates the session with a number, which has one hop.
pub fn session(number: u32, tunnel_version: IpVersion, random: &mut StdRng) -> wire::Session {
    let hop = hop(number, tunnel_version, random);
    let exemptions = exemptions(number, random);
    let bit_rate = pick(random, &BIT_RATES);
    let policy = wire::Policy {
        data_network: address_range(number).data_network.into(),
        data_off: pick(random, &DATA_OFF_STATES).into(),
        exemptions: Some(exemptions),
        uplink_bit_rate: bit_rate,
        downlink_bit_rate: bit_rate,
        ..Default::default()
    };
    wire::Session {
        id: format!("ue-{number}/s"),
        hops: vec![hop],
        policy: Some(policy),
        referral: None,
    }
}

/// Returns the gateway's role for a session.
fn role(number: u32) -> Role {
    match number % 8 {
        0..=3 => Role::Anchor,
        5 => Role::RelayToForeignAnchor,
        _ => Role::Relay,
    }
}

/// Returns where a session's addresses come from. One session in three is behind NAT.
fn address_range(number: u32) -> AddressRange {
    if role(number) == Role::RelayToForeignAnchor {
        AddressRange {
            data_network: "routed",
            ipv4: "172.30",
            ipv6: "2001:db8:c",
        }
    } else if number % 3 == 2 {
        AddressRange {
            data_network: "hidden",
            ipv4: "100.65",
            ipv6: "2001:db8:b",
        }
    } else {
        AddressRange {
            data_network: "routed",
            ipv4: "100.64",
            ipv6: "2001:db8:a",
        }
    }
}

/// Generates a session's hop.
fn hop(number: u32, tunnel_version: IpVersion, random: &mut StdRng) -> wire::Hop {
    let role = role(number);
    let range = address_range(number);
    let mut hop = wire::Hop {
        uplink_teid: 2 * number + 1,
        prefixes: vec![
            format!("{}.0.{number}/32", range.ipv4),
            format!("{}:{number}::/64", range.ipv6),
        ],
        first: random.random_bool(0.7),
        last: role != Role::Relay,
        ..Default::default()
    };

    if role == Role::Anchor {
        hop.uplink = Some(Uplink::DataNetwork(range.data_network.into()));
    } else {
        let next_gateway = tunnel_version.testbed_address(INTERNET);
        let upstream = tunnel(next_gateway, 1000 + number, Framing::Transparent);
        hop.uplink = Some(Uplink::Upstream(upstream));
        hop.downlink_teid = hop.uplink_teid + 1;
    }

    let framing = if hop.first {
        pick(random, &[Framing::Eps, Framing::Framing5gs])
    } else {
        Framing::Transparent
    };
    let is_buffering = number % 31 == 30;
    if !is_buffering {
        let base_station = tunnel_version.testbed_address(RADIO);
        hop.downstream = Some(tunnel(base_station, 2000 + number, framing));
    }

    // With any seed, at least one session with a foreign anchor has a breakout.
    let is_first_foreign_session = number == 5;
    if is_first_foreign_session || (hop.first && random.random_bool(0.6)) {
        hop.breakout = Some(wire::Breakout {
            local_network: "hq".into(),
            subnets: strings(&["open", "masked"]),
        });
    }
    hop
}

/// Generates a session's exemptions from data off.
fn exemptions(number: u32, random: &mut StdRng) -> wire::Exemptions {
    let mut flows = Vec::new();
    // Some sessions have more flows than the fast path's filter holds.
    if number % 7 == 6 {
        flows.extend((1..20).map(|port| flow("", TCP, port)));
    }
    flows.extend([
        flow("198.51.100.0/25", 0, 0),
        flow("2001:db8:7::/48", TCP, 0),
        flow("", UDP, EXEMPT_PORT.into()),
    ]);

    let detects_applications = random.random_bool(0.2);
    let mut names = Vec::new();
    if detects_applications {
        names.push("care.example".to_owned());
    }
    wire::Exemptions {
        everything: random.random_bool(0.1),
        address_management: random.random(),
        dscp: vec![EXEMPT_DSCP.into()],
        sip: detects_applications,
        dns_names: names.clone(),
        server_names: names,
        flows,
        ..Default::default()
    }
}

/// Describes an exempt flow. What is empty or zero matches anything.
fn flow(server: &str, protocol: u32, port: u32) -> wire::Flow {
    wire::Flow {
        server: server.into(),
        protocol,
        port,
        ue_port: 0,
    }
}

/// Describes a routed subnet of the one local network.
fn subnet(name: &str, prefixes: &[&str]) -> wire::Subnet {
    wire::Subnet {
        name: name.into(),
        local_network: "hq".into(),
        prefixes: strings(prefixes),
        ..Default::default()
    }
}

/// Copies string literals into a message's field.
fn strings(texts: &[&str]) -> Vec<String> {
    texts.iter().map(ToString::to_string).collect()
}
