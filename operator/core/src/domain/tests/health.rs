//! What the domain makes of gateways' reports about each other, and of their leaving.

use baton_proto::Health;
use serde_json::{Value, json};

use super::harness::{Harness, gateway_name};

/// Has `reporters` say that they hear everyone but `unreachable`, and lets a second pass. The other
/// gateways report what they did before.
fn report_unreachable(harness: &mut Harness, reporters: &[&str], unreachable: &[&str]) {
    let mut silent = Vec::new();
    for name in unreachable {
        silent.push(harness.gateway(name).address.octets().to_vec());
    }
    let mut everyone = Vec::new();
    for gateway in harness.gateways.0.values() {
        everyone.push(gateway.address.octets().to_vec());
    }
    for name in harness.gateways.names() {
        harness.report_health(&name.0, |health| {
            if reporters.contains(&name.0.as_str()) {
                health.unreachable = silent.clone();
            }
            let mut heard = everyone.clone();
            heard.retain(|address| !health.unreachable.contains(address));
            health.heard = heard;
        });
    }
    harness.run_for(1);
}

/// One field of each gateway in a pool's status.
fn gateway_fields(harness: &Harness, pool: &str, field: &str) -> Value {
    let gateways = harness.api.status("GatewayPool", pool)["gateways"].as_array();
    let gateways = gateways.unwrap().iter();
    gateways.map(|gateway| gateway[field].clone()).collect()
}

/// A domain in which east and west have two gateways each, and phone-2 has moved west.
fn with_siblings() -> Harness {
    let mut harness = Harness::new(0);
    for pool in ["east", "west"] {
        harness.edit_spec("GatewayPool", pool, json!({"replicas": 2}));
    }
    harness.edit_attachment("phone-2", json!({"baseStation": "enb-west"}));
    harness.run_for(6);
    assert_eq!(harness.path("phone-2"), "west-0 east-0");
    harness
}

#[test]
fn a_cut_is_gone_around_through_a_sibling_and_nobody_is_taken_for_dead() {
    let mut harness = with_siblings();
    report_unreachable(&mut harness, &["west-0"], &["east-0"]);
    assert_eq!(harness.path("phone-2"), "west-0 west-1 east-0");
    for pool in ["east", "west"] {
        let states = gateway_fields(&harness, pool, "state");
        assert_eq!(states, json!(["Serving", "Serving"]));
    }
    report_unreachable(&mut harness, &["west-0"], &[]);
    assert_eq!(harness.path("phone-2"), "west-0 east-0");
}

#[test]
fn two_dead_gateways_do_not_confirm_each_other_alive() {
    let mut harness = with_siblings();
    let spec = json!({"serviceArea": {"trackingAreas": [2]}, "links": [{"pool": "east"}]});
    harness.edit_spec("GatewayPool", "north", spec);
    report_unreachable(&mut harness, &["east-0", "east-1"], &["west-0", "west-1"]);
    let states = gateway_fields(&harness, "west", "state");
    assert_eq!(states, json!(["Unreachable", "Unreachable"]));
    assert_eq!(harness.path("phone-2"), "north-0 east-0");
}

#[test]
fn a_lone_gateway_that_is_cut_off_still_serves_its_own_area() {
    let mut harness = Harness::new(0);
    harness.edit_attachment("phone-2", json!(null));
    report_unreachable(&mut harness, &["north-0"], &["far-0"]);
    report_unreachable(&mut harness, &["far-0"], &["north-0"]);
    let spec = json!({"addressPools": [{"pool": "far", "cidr": "100.70.0.0/16"}]});
    harness.edit_spec("DataNetwork", "internet", spec);
    harness.edit_attachment("phone-2", json!({"baseStation": "gnb-far"}));
    harness.run_for(20);
    assert_eq!(harness.path("phone-2"), "far-0");
    assert_eq!(harness.reason("UserEquipment", "phone-2"), "Programmed");
}

#[test]
fn a_lost_anchor_stays_replaced_under_a_new_operator_until_it_recovers() {
    let mut harness = with_siblings();
    let routed = json!({"egress": {"nat": false}});
    harness.edit_spec("DataNetwork", "internet", routed);
    let address = harness.session("phone-2").serving.ipv4;
    let neighbours = ["east-1", "west-0", "west-1", "office-0"];

    // Until the failover, the session waits for its anchor.
    harness.gateway("east-0").silent = true;
    report_unreachable(&mut harness, &neighbours, &["east-0"]);
    assert_eq!(harness.path("phone-2"), "west-0 east-0");
    let reason = harness.reason("UserEquipment", "phone-2");
    assert_eq!(reason, "GatewayUnreachable");

    harness.run_for(17);
    for _ in 0..2 {
        assert_eq!(harness.path("phone-2"), "west-0 east-1");
        assert_eq!(harness.session("phone-2").serving.ipv4, address);
        let prefixes = gateway_fields(&harness, "east", "prefixes");
        assert_eq!(prefixes, json!([null, ["100.64.0.0/16"]]));
        harness.restart_operator();
        harness.run_for(3);
    }

    harness.gateway("east-0").silent = false;
    report_unreachable(&mut harness, &neighbours, &[]);
    assert_eq!(harness.path("phone-2"), "west-0 east-0");
    let prefixes = gateway_fields(&harness, "east", "prefixes");
    assert_eq!(prefixes, json!([["100.64.0.0/16"], null]));
}

#[test]
fn a_gateway_that_is_leaving_is_dismissed_only_when_nothing_is_gained_by_its_staying() {
    let mut harness = with_siblings();
    for name in ["east-0", "far-0"] {
        harness.report_health(name, |health| health.leaving = true);
    }
    harness.run_for(60);
    // A new operator neither begins the wait again nor takes its own empty outboxes for the truth.
    harness.restart_operator();
    harness.run_for(55);
    assert_eq!(harness.path("phone-2"), "west-0 east-0");
    assert!(!harness.gateway("east-0").is_dismissed);
    assert!(harness.gateway("far-0").is_dismissed);

    harness.run_for(16);
    assert_eq!(harness.path("phone-2"), "west-0 east-1");
    assert!(harness.gateway("east-0").is_dismissed);
    assert!(harness.gateway("far-0").is_dismissed);
}

#[test]
fn a_gateway_of_the_first_version_is_served_and_confirms_nobody_alive() {
    let mut harness = with_siblings();
    let hellos = &mut harness.domain.observed.gateways;
    hellos.get_mut(&gateway_name("north-0")).unwrap().version = 0;
    report_unreachable(&mut harness, &["east-0", "east-1", "west-1"], &["west-0"]);
    harness.report_health("north-0", |it| *it = Health::default());
    harness.edit_attachment("phone-2", json!({"baseStation": "enb-north"}));
    harness.run_for(1);
    assert_eq!(harness.path("phone-2"), "north-0 west-1 east-0");
    assert_eq!(gateway_fields(&harness, "west", "state")[0], "Unreachable");
    let warnings = gateway_fields(&harness, "north", "warnings").to_string();
    assert!(warnings.contains("older than the operator"));
}

#[test]
fn a_path_past_the_limit_of_gateways_is_refused() {
    let mut harness = Harness::new(0);
    let mut previous = "east".to_owned();
    for number in 1..=256 {
        let pool = format!("p{number}");
        let area = json!({"trackingAreas": [1000 + number]});
        let spec = json!({"links": [{"pool": previous}], "serviceArea": area});
        harness.edit_spec("GatewayPool", &pool, spec);
        harness.gateways.add(gateway_name(&format!("{pool}-0")));
        previous = pool;
    }
    harness.restart_operator();
    for (number, reason) in [(256, "NoPath"), (255, "Programmed")] {
        let spec = json!({"trackingArea": 1000 + number});
        harness.edit_spec("BaseStation", "enb-west", spec);
        harness.edit_attachment("phone-2", json!({"baseStation": "enb-west"}));
        harness.settle();
        assert_eq!(harness.reason("UserEquipment", "phone-2"), reason);
    }
    assert_eq!(harness.session("phone-2").serving.hops.len(), 256);
}

#[test]
fn the_default_passes_only_to_a_gateway_that_can_take_it_up() {
    let mut harness = with_siblings();
    harness.gateway("east-1").silent = true;
    harness.reconnect(&gateway_name("east-1"));
    let drain = json!({"drain": ["east-0"], "drainSeconds": 1});
    harness.edit_spec("GatewayPool", "east", drain);
    harness.run_for(5);
    let status = harness.api.status("GatewayPool", "east");
    assert_eq!(status["defaultGateway"], "east-0");

    harness.gateway("east-1").silent = false;
    harness.run_for(5);
    let status = harness.api.status("GatewayPool", "east");
    assert_eq!(status["defaultGateway"], "east-1");
}

#[test]
fn a_lone_relay_that_is_leaving_stays_for_the_grace_of_paths_that_have_gone_elsewhere() {
    let mut harness = Harness::new(0);
    harness.edit_attachment("phone-2", json!({"baseStation": "enb-north"}));
    let detour = json!({"links": [{"pool": "north", "cost": 9}]});
    harness.edit_spec("GatewayPool", "office", detour);
    harness.run_for(6);
    harness.report_health("west-0", |health| health.leaving = true);
    for is_dismissed in [false, true] {
        harness.run_for(4);
        assert_eq!(harness.path("phone-2"), "north-0 office-0 east-0");
        assert_eq!(harness.gateway("west-0").is_dismissed, is_dismissed);
    }
}
