//! Ranges that conflict, and which of them gives way.

use serde_json::{Value, json};

use super::harness::Harness;
use crate::{cluster_ranges::ClusterRanges, domain::Input};

/// Gives the DataNetwork `new` one address pool, and returns its `Accepted` condition.
fn add_pool(harness: &mut Harness, cidr: &str) -> String {
    let spec = json!({"addressPools": [{"pool": "west", "cidr": cidr}]});
    harness.edit_spec("DataNetwork", "new", spec);
    harness.run_for(3);
    harness.accepted("DataNetwork", "new")
}

fn from_json<T: serde::de::DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

#[test]
fn an_address_pool_that_covers_infrastructure_is_refused_and_names_it() {
    let mut harness = Harness::new(0);
    let node = from_json(json!({
        "metadata": {"name": "n1"},
        "spec": {"podCIDRs": ["10.244.1.0/24"]},
        "status": {"addresses": [{"type": "InternalIP", "address": "172.18.0.2"}]},
    }));
    let services = from_json(json!({
        "metadata": {"name": "kubernetes"},
        "spec": {"cidrs": ["10.96.0.0/12"]},
    }));
    let ranges = ClusterRanges::published(&[node], &[services]);
    harness
        .domain
        .handle(Input::ClusterRanges(ranges), harness.now);
    let next_hop = json!({"egress": {"nextHop": "192.168.7.1"}});
    harness.edit_spec("Subnet", "finance", next_hop);

    for (cidr, covered) in [
        (
            "198.18.0.8/29",
            "BaseStation enb-east (198.18.0.11), BaseStation enb-north (198.18.0.13), \
             BaseStation enb-west (198.18.0.12) and BaseStation gnb-far (198.18.0.14)",
        ),
        ("198.18.1.0/31", "gateway east-0 (198.18.1.0)"),
        ("198.18.9.0/24", "the operator (198.18.9.1)"),
        (
            "192.168.0.0/16",
            "the next hop of Subnet finance (192.168.7.1)",
        ),
        ("172.18.0.0/24", "Node n1 (172.18.0.2)"),
        ("10.244.0.0/16", "the pods of Node n1 (10.244.1.0/24)"),
        ("10.100.0.0/24", "ServiceCIDR kubernetes (10.96.0.0/12)"),
    ] {
        let expected = format!(
            "False OverlappingInfrastructure address pool {cidr} of DataNetwork new covers {covered}"
        );
        assert_eq!(add_pool(&mut harness, cidr), expected);
    }
}

#[test]
fn ranges_that_were_only_guessed_or_configured_refuse_nothing() {
    let mut harness = Harness::new(0);
    let mut ranges = ClusterRanges::default();
    ranges.guess_from_pod("100.100.0.5/32".parse().unwrap());
    ranges.add_configured("10.0.0.0/8".parse().unwrap());
    harness
        .domain
        .handle(Input::ClusterRanges(ranges), harness.now);
    assert_eq!(add_pool(&mut harness, "10.1.0.0/16"), "True Accepted");
    assert_eq!(harness.accepted("DataNetwork", "internet"), "True Accepted");
}

#[test]
fn an_address_pool_that_shadows_a_subnet_stays_with_a_warning() {
    let mut harness = Harness::new(0);
    assert_eq!(
        add_pool(&mut harness, "192.0.2.64/28"),
        "True Accepted address pool 192.0.2.64/28 overlaps 192.0.2.0/25 of Subnet engineering, so \
         hosts with those addresses cannot be reached"
    );
}

#[test]
fn a_new_address_gives_way_to_a_pool_with_sessions_and_stays_refused_when_they_end() {
    let mut harness = Harness::new(0);
    let station = json!({"address": "100.64.200.1", "trackingArea": 1});
    harness.edit_spec("BaseStation", "typo", station);
    let refusal = "False AddressInAddressPool BaseStation typo (100.64.200.1) lies in address pool \
                   100.64.0.0/16 of DataNetwork internet";
    harness.run_for(3);
    assert_eq!(harness.accepted("BaseStation", "typo"), refusal);

    for ue in ["phone-1", "phone-2"] {
        harness.api.delete("UserEquipment", ue);
    }
    harness.run_for(15);
    harness.restart_operator();
    harness.run_for(3);
    assert_eq!(harness.accepted("BaseStation", "typo"), refusal);
    assert_eq!(harness.accepted("DataNetwork", "internet"), "True Accepted");
}

#[test]
fn a_pool_without_sessions_gives_way_to_a_new_address() {
    let mut harness = Harness::new(0);
    assert_eq!(add_pool(&mut harness, "10.1.0.0/16"), "True Accepted");
    let station = json!({"address": "10.1.0.9", "trackingArea": 1});
    harness.edit_spec("BaseStation", "late", station);
    harness.run_for(3);
    assert_eq!(harness.accepted("BaseStation", "late"), "True Accepted");
    let accepted = harness.accepted("DataNetwork", "new");
    assert!(accepted.ends_with("covers BaseStation late (10.1.0.9)"));
}

#[test]
fn a_pool_with_sessions_that_is_widened_over_a_base_station_gives_way() {
    let mut harness = Harness::new(0);
    let station = json!({"address": "100.66.0.9", "trackingArea": 1});
    harness.edit_spec("BaseStation", "near", station);
    harness.run_for(3);
    let wider = json!({"addressPools": [{"pool": "east", "cidr": "100.64.0.0/14"}]});
    harness.edit_spec("DataNetwork", "internet", wider);
    harness.run_for(3);
    assert_eq!(harness.accepted("BaseStation", "near"), "True Accepted");
    let accepted = harness.accepted("DataNetwork", "internet");
    assert!(accepted.ends_with("covers BaseStation near (100.66.0.9)"));
}

#[test]
fn an_edit_of_an_older_data_network_cannot_take_a_younger_ones_addresses() {
    let mut harness = Harness::new(0);
    assert_eq!(add_pool(&mut harness, "10.1.0.0/16"), "True Accepted");
    let pools = json!([
        {"pool": "east", "cidr": "100.64.0.0/16"},
        {"pool": "east", "cidr": "10.0.0.0/8"},
    ]);
    harness.edit_spec("DataNetwork", "internet", json!({"addressPools": pools}));
    for _ in 0..2 {
        harness.run_for(3);
        assert_eq!(harness.accepted("DataNetwork", "new"), "True Accepted");
        assert_eq!(
            harness.accepted("DataNetwork", "internet"),
            "False OverlappingAddressPools address pool 10.0.0.0/8 of DataNetwork internet overlaps \
             10.1.0.0/16 of DataNetwork new; the first is for GatewayPool east and the second for west"
        );
        assert_eq!(harness.reason("UserEquipment", "phone-1"), "Programmed");
        harness.restart_operator();
    }
}
