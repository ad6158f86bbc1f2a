//! IPv6 from and to a UE, and the advertisement of its prefix.

use std::{net::Ipv6Addr, time::Duration};

use baton_gtpu::Kind;
use baton_proto as wire;
use proptest::{collection::vec, prelude::*, sample::select};

use super::{
    fixtures::{
        BASE_STATION_TEID, UE, anchor, buffering, data_off, fixed_cases, host_prefix, relay,
    },
    gateway::TestGateway,
};
use crate::pipeline::{
    DropReason::{ClosedDestination, SourceRouted, SpoofedSource},
    Outcome::{RouterAdvertised, ToDataNetwork},
};

const UE_V6: &str = "2001:db8:0:2::abcd";
const SERVER_V6: &str = "2001:db8:ffff::1";

// The values of Next Header.
const HOP_BY_HOP: u8 = 0;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const ICMP: u8 = 58;
const DESTINATION_OPTIONS: u8 = 60;

/// The ICMPv6 type.
const ROUTER_SOLICITATION: u8 = 133;

/// The headers that a random packet may begin with.
const FIRST_HEADERS: &[u8] = &[HOP_BY_HOP, TCP, UDP, FRAGMENT, ICMP, DESTINATION_OPTIONS];
/// The bytes that the rest is made of: header types, small lengths, and starts of messages.
const TELLING_BYTES: &[u8] = &[0, 0, 0, 1, 2, 4, 6, 17, 44, 58, 60, 0x60, 133, 255];

/// A hop whose UE has an IPv6 prefix as well.
fn dual_stack(hop: wire::Hop) -> wire::Hop {
    wire::Hop {
        prefixes: vec![host_prefix(UE), "2001:db8:0:2::/64".into()],
        ..hop
    }
}

fn octets(address: &str) -> [u8; 16] {
    address.parse::<Ipv6Addr>().unwrap().octets()
}

/// An IPv6 packet with a short payload.
fn ipv6(from: &str, to: &str, next_header: u8, payload: &[u8]) -> Vec<u8> {
    let mut packet = vec![0x60, 0, 0, 0, 0, payload.len() as u8, next_header, 64];
    packet.extend(octets(from));
    packet.extend(octets(to));
    packet.extend(payload);
    packet
}

#[test]
fn any_address_in_the_prefix_may_send_to_what_is_open() {
    let mut gateway = TestGateway::new(dual_stack(anchor()));
    for (from, to, next_header, expected) in [
        (UE_V6, SERVER_V6, UDP, Ok(ToDataNetwork)),
        (UE_V6, SERVER_V6, ROUTING, Err(SourceRouted)),
        ("2001:db8:0:3::abcd", SERVER_V6, UDP, Err(SpoofedSource)),
        ("fe80::2", SERVER_V6, UDP, Err(SpoofedSource)),
        (UE_V6, "fe80::1", UDP, Err(ClosedDestination)),
        (UE_V6, "ff02::1", UDP, Err(ClosedDestination)),
        (UE_V6, "::ffff:10.244.0.1", UDP, Err(ClosedDestination)),
    ] {
        let packet = ipv6(from, to, next_header, &[0; 8]);
        assert_eq!(gateway.uplink(&packet), expected, "{from} {to}");
    }

    let headers = [[ROUTING, 0, 0, 0, 0, 0, 0, 0], [UDP, 0, 0, 0, 0, 0, 0, 0]].concat();
    let routed_behind_options = ipv6(UE_V6, SERVER_V6, DESTINATION_OPTIONS, &headers);
    assert_eq!(gateway.uplink(&routed_behind_options), Err(SourceRouted));
}

#[test]
fn the_first_hop_advertises_when_it_gets_a_tunnel_when_asked_and_every_six_hours() {
    let mut gateway = TestGateway::new(dual_stack(buffering(relay())));
    assert_eq!(gateway.sent_headers(), []);

    gateway.set_hop(dual_stack(relay()));
    assert_eq!(gateway.verdict(), Ok(RouterAdvertised));
    assert_eq!(gateway.sent_headers(), [(Kind::G_PDU, BASE_STATION_TEID)]);
    let advertisement = gateway.sent()[0].payload;
    assert!(advertisement.ends_with(&octets("2001:db8:0:2::")));
    gateway.set_hop(dual_stack(relay()));
    assert_eq!(gateway.sent_headers(), []);

    let message = [ROUTER_SOLICITATION, 0, 0, 0, 0, 0, 0, 0];
    let solicitation = ipv6("fe80::2", "ff02::2", ICMP, &message);
    assert_eq!(gateway.uplink(&solicitation), Ok(RouterAdvertised));

    gateway.now += Duration::from_secs(6 * 3600);
    gateway.begin_batch();
    assert_eq!(gateway.verdict(), Ok(RouterAdvertised));
}

proptest! {
    #![proptest_config(fixed_cases(20_000))]

    #[test]
    fn no_chain_of_headers_stops_the_pipeline(
        first in select(FIRST_HEADERS),
        rest in vec(select(TELLING_BYTES), 0..90),
    ) {
        let exemptions = wire::Exemptions {
            sip: true,
            address_management: true,
            dscp: vec![0],
            ..Default::default()
        };
        let mut gateway = TestGateway::with_policy(dual_stack(anchor()), data_off(exemptions));
        let uplink = gateway.uplink(&ipv6(UE_V6, SERVER_V6, first, &rest));
        let downlink = gateway.packet(&ipv6(SERVER_V6, UE_V6, first, &rest));
        prop_assert_eq!(uplink.is_ok(), downlink.is_ok());
    }
}
