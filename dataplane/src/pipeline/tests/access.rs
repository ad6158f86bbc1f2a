//! Which sources and destinations a hop lets through.

use etherparse::PacketBuilder;

use super::{
    fixtures::{
        DOWNLINK_TEID, ENGINEERING, FINANCE, GATEWAY, OTHER_UE, SERVER, UE, anchor, config, g_pdu,
        local_gateway, relay, udp,
    },
    gateway::TestGateway,
};
use crate::pipeline::{
    DropReason::{
        ClosedDestination, SourceRouted, SpoofedSource, SubnetForbidden, UeToUe, WrongDestination,
    },
    Outcome::{RelayedUplink, SentDownlink, ToDataNetwork, ToSubnet},
};

#[test]
fn uplink_from_another_address_is_dropped_in_every_role() {
    let spoofed = udp(OTHER_UE, ENGINEERING, b"");
    for hop in [anchor(), relay(), local_gateway()] {
        assert_eq!(TestGateway::new(hop).uplink(&spoofed), Err(SpoofedSource));
    }
}

#[test]
fn downlink_for_another_address_is_dropped() {
    let mut gateway = TestGateway::new(relay());
    let misdirected = g_pdu(DOWNLINK_TEID, &udp(SERVER, SERVER, b""));
    assert_eq!(gateway.datagram(&misdirected), Err(WrongDestination));
}

#[test]
fn a_local_gateway_breaks_out_only_to_subnets_that_admit_the_ue() {
    let mut gateway = TestGateway::new(local_gateway());
    assert_eq!(gateway.uplink_to(ENGINEERING), Ok(ToSubnet));
    assert_eq!(gateway.uplink_to(FINANCE), Err(SubnetForbidden));
    assert_eq!(gateway.uplink_to(SERVER), Ok(RelayedUplink));

    assert_eq!(gateway.downlink_from(ENGINEERING), Ok(SentDownlink));
    assert_eq!(gateway.downlink_from(FINANCE), Err(SubnetForbidden));
    assert_eq!(gateway.downlink_from(SERVER), Err(SubnetForbidden));
}

#[test]
fn an_anchor_in_front_of_a_subnet_is_no_way_into_it() {
    let mut gateway = TestGateway::new(anchor());
    assert_eq!(gateway.uplink_to(ENGINEERING), Err(SubnetForbidden));
    assert_eq!(gateway.downlink_from(ENGINEERING), Err(SubnetForbidden));
}

#[test]
fn closed_destinations_open_only_to_an_allow_entry_that_names_them() {
    let mut gateway = TestGateway::new(anchor());
    let near_misses = ["0.0.0.0/0", "10.0.0.0/8", "198.18.0.0/24", "169.254.7.8/32"];
    for (destination, specific) in [
        ([169, 254, 7, 7], "169.254.7.7/32"),
        ([10, 244, 1, 2], "10.244.0.0/16"),
        (GATEWAY, "198.18.0.21/32"),
    ] {
        for (allow, expected) in [
            (vec![], Err(ClosedDestination)),
            (near_misses.to_vec(), Err(ClosedDestination)),
            (vec![specific], Ok(ToDataNetwork)),
        ] {
            let mut config = config();
            config.data_networks[0].allow = allow.into_iter().map(String::from).collect();
            gateway.configure(&config);
            assert_eq!(gateway.uplink_to(destination), expected, "{destination:?}");
        }
    }
    for reserved in [[127, 0, 0, 1], [224, 0, 0, 1], [255; 4], [0; 4]] {
        assert_eq!(gateway.uplink_to(reserved), Err(ClosedDestination));
    }
}

#[test]
fn a_subnet_opens_a_closed_range_only_by_naming_it() {
    let mut gateway = TestGateway::new(local_gateway());
    for (prefix, expected) in [
        ("128.0.0.0/2", Err(ClosedDestination)),
        ("169.254.7.0/24", Ok(ToSubnet)),
    ] {
        let mut config = config();
        config.subnets[0].prefixes = vec![prefix.into()];
        gateway.configure(&config);
        assert_eq!(gateway.uplink_to([169, 254, 7, 7]), expected);
    }
}

#[test]
fn ues_do_not_reach_each_other() {
    assert_eq!(TestGateway::new(anchor()).uplink_to(OTHER_UE), Err(UeToUe));
}

#[test]
fn a_source_route_cannot_carry_a_packet_past_the_checks() {
    // A No Operation, and a Loose Source Route by way of 10.244.1.2.
    let options = [1, 131, 7, 4, 10, 244, 1, 2];
    let mut packet = udp(UE, SERVER, b"");
    packet.splice(20..20, options);
    packet[0] = 0x47; // Version 4, and a header of seven words.
    packet[3] = packet.len() as u8;
    assert_eq!(
        TestGateway::new(anchor()).uplink(&packet),
        Err(SourceRouted)
    );
}

#[test]
fn an_icmp_error_from_a_router_follows_the_packet_that_it_quotes() {
    let mut gateway = TestGateway::new(local_gateway());
    for (router, quoted, expected) in [
        ([10, 0, 0, 1], ENGINEERING, Ok(SentDownlink)),
        ([10, 0, 0, 1], FINANCE, Err(SubnetForbidden)),
        (FINANCE, ENGINEERING, Err(SubnetForbidden)),
    ] {
        let mut error = Vec::new();
        let too_big = PacketBuilder::ipv4(router, UE, 64).icmpv4_raw(3, 4, [0, 0, 5, 0]);
        too_big.write(&mut error, &udp(UE, quoted, b"")).unwrap();
        assert_eq!(gateway.packet(&error), expected);
    }
}
