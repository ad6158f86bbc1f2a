use std::{net::Ipv6Addr, time::Duration};

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::*;

const OWN: &str = "2001:db8:0:2::abcd";
const FAR: &str = "2001:db8:ffff::1";

fn dual(hop: wire::Hop) -> wire::Hop {
    wire::Hop {
        prefixes: vec![lease(PHONE), "2001:db8:0:2::/64".into()],
        ..hop
    }
}

fn packet(from: &str, to: &str, next_header: u8, payload: &[u8]) -> Vec<u8> {
    let [from, to] = [from, to].map(|address| address.parse::<Ipv6Addr>().unwrap().octets());
    [
        &[0x60, 0, 0, 0, 0, payload.len() as u8, next_header, 64][..],
        &from,
        &to,
        payload,
    ]
    .concat()
}

#[test]
fn any_address_in_the_prefix_may_send_to_what_is_open() {
    let mut bench = Bench::with(dual(anchor()));
    for (from, to, next_header, expected) in [
        (OWN, FAR, 17, Ok(Outcome::ToDataNetwork)),
        (OWN, FAR, 43, Err(DropReason::SourceRouted)),
        (
            "2001:db8:0:3::abcd",
            FAR,
            17,
            Err(DropReason::SpoofedSource),
        ),
        ("fe80::2", FAR, 17, Err(DropReason::SpoofedSource)),
        (OWN, "fe80::1", 17, Err(DropReason::ClosedDestination)),
        (OWN, "ff02::1", 17, Err(DropReason::ClosedDestination)),
        (
            OWN,
            "::ffff:10.244.0.1",
            17,
            Err(DropReason::ClosedDestination),
        ),
    ] {
        assert_eq!(
            bench.datagram(&g_pdu(UPLINK, &packet(from, to, next_header, &[0; 8]))),
            expected,
            "{from} {to}"
        );
    }
    let behind_options = packet(
        OWN,
        FAR,
        60,
        &[43, 0, 0, 0, 0, 0, 0, 0, 17, 0, 0, 0, 0, 0, 0, 0],
    );
    assert_eq!(
        bench.datagram(&g_pdu(UPLINK, &behind_options)),
        Err(DropReason::SourceRouted)
    );
}

#[test]
fn the_first_hop_advertises_when_it_gets_a_tunnel_when_asked_and_every_six_hours() {
    let mut bench = Bench::with(dual(wire::Hop {
        downstream: None,
        ..relay()
    }));
    assert_eq!(bench.headers(), []);
    bench.put("phone", dual(relay()));
    assert_eq!(
        (bench.verdict(), bench.headers()),
        (Ok(Outcome::RouterAdvertised), vec![(Kind::G_PDU, 77)])
    );
    assert!(
        bench.sent()[0]
            .1
            .payload
            .ends_with(&"2001:db8:0:2::".parse::<Ipv6Addr>().unwrap().octets())
    );
    bench.put("phone", dual(relay()));
    assert_eq!(bench.headers(), []);

    let solicitation = g_pdu(
        UPLINK,
        &packet("fe80::2", "ff02::2", 58, &[133, 0, 0, 0, 0, 0, 0, 0]),
    );
    assert_eq!(bench.datagram(&solicitation), Ok(Outcome::RouterAdvertised));
    bench.out.clear();
    bench
        .pipeline
        .advance(bench.now + Duration::from_secs(6 * 3600), &mut bench.out);
    assert_eq!(bench.verdict(), Ok(Outcome::RouterAdvertised));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2152), cases: 20_000, ..Default::default() })]

    #[test]
    fn no_chain_of_headers_stops_the_pipeline(
        first in prop::sample::select(&[0u8, 6, 17, 44, 58, 60]),
        rest in vec(prop::sample::select(&[0u8, 0, 0, 1, 2, 4, 6, 17, 44, 58, 60, 0x60, 133, 255]), 0..90),
    ) {
        let mut bench = Bench::with(anchor());
        let exempt = wire::Exemptions { sip: true, address_management: true, dscp: vec![0], ..Default::default() };
        bench.govern(dual(anchor()), metering::off(exempt));
        let up = bench.datagram(&g_pdu(UPLINK, &packet(OWN, FAR, first, &rest)));
        let down = bench.packet(&packet(FAR, OWN, first, &rest));
        prop_assert_eq!(up.is_ok(), down.is_ok());
    }
}
