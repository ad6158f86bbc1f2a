//! Builds the rules and packets that most tests use: one phone, anchored at the gateway.

use std::net::IpAddr;

use baton_e2e::testbed::{GATEWAY, RADIO, g_pdu, udp};
use baton_gtpu::PORT;
use baton_proto::{self as wire, encode_address, hop::Uplink};

/// The phone's address.
pub const PHONE: [u8; 4] = [100, 64, 0, 2];
/// The TEID on which the gateway receives the phone's uplink.
pub const UPLINK_TEID: u32 = 1;
/// The length of an IPv4 header and a UDP header, after which a datagram's payload begins.
pub const IPV4_UDP_HEADER_BYTES: usize = 20 + 8;

/// Describes the far end of a tunnel.
pub fn tunnel(address: impl Into<IpAddr>, teid: u32, framing: wire::Framing) -> wire::Tunnel {
    wire::Tunnel {
        address: encode_address(address.into()),
        teid,
        framing: framing.into(),
        qfi: 9,
    }
}

/// Returns a configuration with one routed data network.
pub fn routed_config() -> wire::Config {
    let network = wire::DataNetwork {
        name: "internet".into(),
        pools: vec!["100.64.0.0/16".into()],
        ..Default::default()
    };
    wire::Config {
        address: encode_address(GATEWAY.into()),
        data_networks: vec![network],
        ..Default::default()
    }
}

/// Returns the same configuration with NAT.
pub fn nat_config() -> wire::Config {
    let mut config = routed_config();
    config.data_networks[0].nat = true;
    config
}

/// Returns the phone's session, with its downlink going to a TEID of the base station.
pub fn phone_session(downlink_teid: u32) -> wire::Session {
    let mut session = buffering_phone_session();
    session.hops[0].downstream = Some(tunnel(RADIO, downlink_teid, wire::Framing::Eps));
    session
}

/// Returns the phone's session with no downlink tunnel, so that the gateway buffers.
pub fn buffering_phone_session() -> wire::Session {
    let hop = wire::Hop {
        uplink_teid: UPLINK_TEID,
        uplink: Some(Uplink::DataNetwork("internet".into())),
        prefixes: vec!["100.64.0.2/32".into()],
        first: true,
        last: true,
        ..Default::default()
    };
    let policy = wire::Policy {
        data_network: "internet".into(),
        principal: true,
        ..Default::default()
    };
    wire::Session {
        id: "phone/internet".into(),
        hops: vec![hop],
        policy: Some(policy),
        referral: None,
    }
}

/// Wraps a GTP-U message in UDP and IP, from the base station to the gateway.
pub fn from_base_station(message: &[u8]) -> Vec<u8> {
    udp((RADIO, PORT), (GATEWAY, PORT), message)
}

/// Wraps one of the phone's IP packets in its uplink tunnel.
pub fn uplink(packet: &[u8]) -> Vec<u8> {
    from_base_station(&g_pdu(UPLINK_TEID, packet))
}
