//! Tests of what is tested, and of what the results are taken to mean.

use std::net::IpAddr;

use baton_proto as wire;

use super::{Cause, History, LossWatch, Network, Observation, PingResult, Route, targets};
use crate::rules::Config;

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// A round in which everything has left the host, and the ping has had this result.
fn round(ping: PingResult) -> Observation {
    Observation {
        route: Some(Route {
            interface: "n6".into(),
            interface_index: 2,
            next_hop: Some(address("203.0.113.1")),
            has_carrier: true,
            loses_replies: false,
        }),
        has_syn_left: true,
        has_datagram_left: true,
        ping: Some(ping),
        ..Default::default()
    }
}

/// Records the same round several times, and returns the fault that follows.
fn repeat(history: &mut History, rounds: usize, observed: &Observation) -> Option<Cause> {
    for _ in 0..rounds {
        history.record(observed);
    }
    history.fault().cloned()
}

#[test]
fn a_fault_takes_three_failed_rounds_in_a_row_and_ends_with_one_that_passes() {
    let history = &mut History::default();
    let no_route = Observation::default();
    for _ in 0..2 {
        assert_eq!(repeat(history, 2, &no_route), None);
        assert_eq!(repeat(history, 1, &round(PingResult::Answered)), None);
    }
    assert_eq!(repeat(history, 3, &no_route), Some(Cause::NoRoute));
    assert_eq!(repeat(history, 1, &round(PingResult::Answered)), None);
}

#[test]
fn a_lost_ping_is_a_fault_only_if_the_next_hop_has_answered_before() {
    for ping in [PingResult::Unanswered, PingResult::Filtered] {
        let history = &mut History::default();
        assert_eq!(repeat(history, 10, &round(ping)), None);
        repeat(history, 1, &round(PingResult::Answered));
        assert!(repeat(history, 3, &round(ping)).is_some());

        let mut other_router = round(ping);
        other_router.route.as_mut().unwrap().next_hop = Some(address("203.0.113.2"));
        assert_eq!(repeat(history, 3, &other_router), None);
    }
}

#[test]
fn a_subnet_that_falls_from_its_own_link_to_a_router_elsewhere_is_a_fault() {
    let by_router = Observation {
        follows_host_routes: true,
        ..round(PingResult::Answered)
    };
    let mut on_link = by_router.clone();
    let route = on_link.route.as_mut().unwrap();
    route.interface = "office".into();
    route.next_hop = None;

    let history = &mut History::default();
    assert_eq!(repeat(history, 3, &by_router), None);
    assert_eq!(repeat(history, 3, &on_link), None);
    let lost = Cause::LinkLost("office".into(), "n6".into());
    assert_eq!(repeat(history, 3, &by_router), Some(lost));
    assert_eq!(repeat(history, 1, &on_link), None);
}

#[test]
fn a_count_of_losses_is_a_fault_while_it_keeps_rising() {
    let mut watch = LossWatch::default();
    let mut record = |counts: &[u64]| {
        for count in counts {
            watch.record(*count);
        }
        watch.is_fault()
    };
    assert!(!record(&[0, 100, 100, 100, 100, 100]));
    assert!(!record(&[101, 100, 101, 100]));
    assert!(record(&[102]));
    assert!(!record(&[102]));
}

#[test]
fn each_network_is_tested_with_an_address_that_really_leads_there() {
    let subnet = |name: &str, prefix: &str, tested| wire::Subnet {
        name: name.into(),
        prefixes: vec![prefix.into()],
        tested,
        ..Default::default()
    };
    let config = wire::Config {
        address: vec![198, 18, 0, 21],
        data_networks: vec![wire::DataNetwork {
            name: "internet".into(),
            pools: vec!["100.64.0.0/16".into(), "192.0.2.0/30".into()],
            tested_pools: vec!["100.64.0.0/16".into()],
            ..Default::default()
        }],
        subnets: vec![
            subnet("shadowed", "192.0.2.0/25", true),
            subnet("untested", "192.0.2.128/25", false),
            subnet("without-ues", "2001:db8::/64", true),
        ],
        ..Default::default()
    };
    let own = [address("192.0.2.4")];
    let found = targets(&Config::parse(&config, &own).unwrap(), &own);
    let found: Vec<_> = found
        .into_iter()
        .map(|it| (it.network, it.destination))
        .collect();
    let expected = [
        (
            Network::DataNetwork("internet".into()),
            address("192.31.196.1"),
        ),
        (Network::Subnet("shadowed".into()), address("192.0.2.5")),
    ];
    assert_eq!(found, expected);
}
