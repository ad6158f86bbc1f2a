use DropReason::*;
use Outcome::*;

use super::*;

const ENGINEERING: [u8; 4] = [192, 0, 2, 10];
const FINANCE: [u8; 4] = [192, 0, 2, 140];

#[test]
fn uplink_from_another_address_is_dropped_in_every_role() {
    for hop in [anchor(), relay(), local()] {
        let spoofed = g_pdu(UPLINK, &udp([100, 64, 0, 3], ENGINEERING, b""));
        assert_eq!(Bench::with(hop).datagram(&spoofed), Err(SpoofedSource));
    }
    assert_eq!(
        Bench::with(relay()).datagram(&g_pdu(DOWNLINK, &udp(SERVER, SERVER, b""))),
        Err(WrongDestination)
    );
}

#[test]
fn a_local_gateway_breaks_out_only_to_subnets_that_admit_the_phone() {
    let mut bench = Bench::with(local());
    assert_eq!(
        [ENGINEERING, FINANCE, SERVER].map(|to| bench.uplink_to(to)),
        [Ok(ToSubnet), Err(SubnetForbidden), Ok(RelayedUplink)]
    );
    let replies = [ENGINEERING, FINANCE, SERVER].map(|from| bench.packet(&udp(from, PHONE, b"")));
    assert_eq!(
        replies,
        [Ok(SentDownlink), Err(SubnetForbidden), Err(SubnetForbidden)]
    );
}

#[test]
fn an_anchor_in_front_of_a_subnet_is_no_way_into_it() {
    let mut bench = Bench::with(anchor());
    assert_eq!(bench.uplink_to(ENGINEERING), Err(SubnetForbidden));
    assert_eq!(
        bench.packet(&udp(ENGINEERING, PHONE, b"")),
        Err(SubnetForbidden)
    );
}

#[test]
fn closed_destinations_open_only_to_a_grant_that_names_them() {
    let mut bench = Bench::with(anchor());
    for (destination, grant) in [
        ([169, 254, 7, 7], "169.254.7.7/32"),
        ([10, 244, 1, 2], "10.244.0.0/16"),
        (GATEWAY, "198.18.0.21/32"),
    ] {
        for (allow, expected) in [
            (vec![], Err(ClosedDestination)),
            (
                vec!["0.0.0.0/0", "10.0.0.0/8", "198.18.0.0/24", "169.254.7.8/32"],
                Err(ClosedDestination),
            ),
            (vec![grant], Ok(ToDataNetwork)),
        ] {
            let mut config = config();
            config.data_networks[0].allow = allow.into_iter().map(Into::into).collect();
            bench.configure(&config);
            assert_eq!(bench.uplink_to(destination), expected, "{destination:?}");
        }
    }
    for special in [[127, 0, 0, 1], [224, 0, 0, 1], [255; 4], [0; 4]] {
        assert_eq!(bench.uplink_to(special), Err(ClosedDestination));
    }
}

#[test]
fn a_subnet_opens_a_closed_range_only_by_naming_it() {
    let mut bench = Bench::with(local());
    for (prefix, expected) in [
        ("128.0.0.0/2", Err(ClosedDestination)),
        ("169.254.7.0/24", Ok(ToSubnet)),
    ] {
        let mut config = config();
        config.subnets[0].prefixes = vec![prefix.into()];
        bench.configure(&config);
        assert_eq!(bench.uplink_to([169, 254, 7, 7]), expected);
    }
}

#[test]
fn phones_do_not_reach_each_other() {
    assert_eq!(
        Bench::with(anchor()).uplink_to([100, 64, 0, 3]),
        Err(UeToUe)
    );
}

#[test]
fn a_source_route_cannot_carry_a_packet_past_the_checks() {
    let mut packet = udp(PHONE, SERVER, b"");
    packet.splice(20..20, [1, 131, 7, 4, 10, 244, 1, 2]);
    (packet[0], packet[3]) = (0x47, packet.len() as u8);
    assert_eq!(
        Bench::with(anchor()).datagram(&g_pdu(UPLINK, &packet)),
        Err(SourceRouted)
    );
}

#[test]
fn an_icmp_error_from_a_router_follows_the_packet_that_it_quotes() {
    let mut bench = Bench::with(local());
    for (router, quoted, expected) in [
        ([10, 0, 0, 1], ENGINEERING, Ok(SentDownlink)),
        ([10, 0, 0, 1], FINANCE, Err(SubnetForbidden)),
        (FINANCE, ENGINEERING, Err(SubnetForbidden)),
    ] {
        let mut error = Vec::new();
        let too_big = PacketBuilder::ipv4(router, PHONE, 64).icmpv4_raw(3, 4, [0, 0, 5, 0]);
        too_big.write(&mut error, &udp(PHONE, quoted, b"")).unwrap();
        assert_eq!(bench.packet(&error), expected);
    }
}
