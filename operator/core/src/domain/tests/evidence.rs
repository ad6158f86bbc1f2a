//! Status says only what the gateways have shown: acknowledged rules, answers and known ranges.

use std::net::IpAddr;

use baton_proto::{BaseStationHealth, Echo};
use serde_json::{Value, json};

use super::{
    fake_gateways::{SERVER, udp},
    harness::Harness,
};
use crate::{cluster_ranges::ClusterRanges, domain::Input};

#[test]
fn labels_show_in_status_once_the_gateway_that_must_close_a_subnet_has_done_so() {
    let mut harness = Harness::new(0);
    harness.run_for(3);
    let team = |harness: &Harness| {
        harness.api.status("UserEquipment", "phone-1")["observedLabels"]["team"].clone()
    };
    harness.gateway("office-0").silent = true;
    harness.edit_labels("phone-1", json!({"team": "none"}));
    for _ in 0..20 {
        harness.run_for(1);
        assert_eq!(team(&harness), "engineering");
    }
    harness.gateway("office-0").silent = false;
    harness.run_for(3);
    assert_eq!(team(&harness), "none");
}

#[test]
fn an_edited_subnet_is_not_programmed_until_its_gateways_hold_every_ues_rules() {
    let mut harness = Harness::new(0);
    harness.run_for(3);
    harness.gateway("office-0").silent = true;
    harness.edit_spec(
        "Subnet",
        "finance",
        json!({"access": [{"ues": ["phone-1"]}]}),
    );
    harness.run_for(3);
    assert_eq!(harness.reason("Subnet", "finance"), "RulesPending");
    assert_eq!(harness.reason("Subnet", "engineering"), "Programmed");

    harness.gateway("office-0").silent = false;
    harness.run_for(1);
    assert_eq!(harness.reason("Subnet", "finance"), "Programmed");
    assert_eq!(harness.session("phone-1").subnets.len(), 2);
}

#[test]
fn an_edited_base_station_is_not_programmed_until_its_ues_have_left_the_office() {
    let mut harness = Harness::new(0);
    harness.run_for(3);
    harness.gateway("office-0").silent = true;
    harness.edit_spec("BaseStation", "enb-east", json!({"localNetworks": null}));
    harness.run_for(3);
    assert_eq!(harness.reason("BaseStation", "enb-east"), "RulesPending");
    harness.gateway("office-0").silent = false;
    harness.run_for(1);
    assert_eq!(harness.reason("BaseStation", "enb-east"), "Programmed");
}

/// Has east-0 report on enb-east, and returns the station's status without what is always there.
fn report_station(harness: &mut Harness, echo: Echo, second_heard: i64) -> Value {
    harness.report_health("east-0", |health| {
        health.base_stations = vec![BaseStationHealth {
            address: vec![198, 18, 0, 11],
            echo: echo.into(),
            last_heard: second_heard * 1000,
        }];
    });
    harness.run_for(3);
    let status = harness.api.status("BaseStation", "enb-east");
    json!([
        status["answersEcho"],
        status["unansweredGateways"],
        status["lastHeard"]
    ])
}

#[test]
fn a_base_stations_silence_shows_in_its_status_and_moves_nothing() {
    let harness = &mut Harness::new(0);
    let before = harness.session("phone-1");
    assert_eq!(
        report_station(harness, Echo::Unknown, 0),
        json!([null, null, null])
    );
    let answering = json!([true, null, "1970-01-01T00:00:01Z"]);
    assert_eq!(report_station(harness, Echo::Answered, 1), answering);
    // Not every answer is worth a write.
    assert_eq!(report_station(harness, Echo::Answered, 61), answering);

    let silent = json!([false, ["east-0"], "1970-01-01T00:01:01Z"]);
    assert_eq!(report_station(harness, Echo::Unanswered, 61), silent);
    // A gateway that has restarted knows nothing yet.
    assert_eq!(report_station(harness, Echo::Unknown, 0), silent);
    assert_eq!(harness.reason("BaseStation", "enb-east"), "Programmed");
    assert_eq!(harness.session("phone-1"), before);
}

/// Whether phone-2's packets for an address leave its gateway.
fn reaches(harness: &mut Harness, destination: [u8; 4]) -> bool {
    let path = harness.session("phone-2").serving;
    let IpAddr::V4(source) = path.ipv4.unwrap().0 else {
        panic!("the session has no IPv4 address");
    };
    let packet = udp(source.octets(), destination);
    !harness
        .gateways
        .send_uplink(path.uplink, &packet)
        .is_empty()
}

#[test]
fn a_host_pool_closes_every_private_address_while_no_pod_range_is_known() {
    const POD: [u8; 4] = [10, 0, 3, 7];
    const PRIVATE_SERVER: [u8; 4] = [192, 168, 1, 1];
    let harness = &mut Harness::new(0);
    let warnings = |harness: &Harness| {
        harness.api.status("GatewayPool", "east")["gateways"][0]["warnings"].to_string()
    };
    harness.edit_spec("GatewayPool", "east", json!({"network": {"mode": "Host"}}));
    harness.run_for(3);
    assert!(!reaches(harness, POD));
    assert!(!reaches(harness, PRIVATE_SERVER));
    assert!(reaches(harness, SERVER));
    assert!(warnings(harness).contains("pod ranges are not known"));

    let mut ranges = ClusterRanges::default();
    ranges.add_configured("10.0.0.0/16".parse().unwrap());
    harness
        .domain
        .handle(Input::ClusterRanges(ranges), harness.now);
    harness.run_for(3);
    assert!(!reaches(harness, POD));
    assert!(reaches(harness, PRIVATE_SERVER));
    assert_eq!(warnings(harness), "null");
}
