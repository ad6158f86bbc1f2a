//! What procedures cost, and how they end when something gets in their way.

use baton_crds::Reason;
use serde_json::{Value, json};

use super::{
    fake_gateways::{Arrival, SERVER, udp},
    harness::{Harness, gateway_name},
};

/// Attaches this many further UEs in the east.
fn attach_others(harness: &mut Harness, count: usize) {
    for number in 0..count {
        let spec = json!({
            "imsi": format!("9{number:09}"),
            "sessions": [{"name": "internet", "dataNetwork": "internet"}],
            "attachment": {"baseStation": "enb-east"},
        });
        harness.edit_spec("UserEquipment", &format!("other-{number}"), spec);
    }
}

/// How many TEIDs a gateway receives on.
fn tunnels_at(harness: &mut Harness, gateway: &str) -> usize {
    harness.gateway(gateway).pipeline.occupancy().tunnels
}

/// The work that one handover causes.
#[derive(Debug, PartialEq)]
struct Cost {
    writes: usize,
    plans: u64,
}

fn cost_of_a_move(other_ues: usize) -> Cost {
    let mut harness = Harness::new(0);
    attach_others(&mut harness, other_ues);
    harness.run_for(3);
    let writes_before = harness.api.ue_writes;
    let plans_before = harness.plans;
    harness.edit_attachment("phone-1", json!({"baseStation": "gnb-far"}));
    harness.run_for(20);
    assert_eq!(harness.session("phone-1").serving.hops.len(), 4);
    Cost {
        writes: harness.api.ue_writes - writes_before,
        plans: harness.plans - plans_before,
    }
}

#[test]
fn one_change_costs_one_write_and_no_work_for_other_ues() {
    let alone = cost_of_a_move(0);
    assert_eq!(alone.writes, 1);
    assert_eq!(alone, cost_of_a_move(300));
}

/// Moves phone-2 while the domain has a backlog, and returns how many plans the move took.
fn plans_until_moved(harness: &mut Harness, station: &str) -> u64 {
    while harness.deliver_watch_event() {}
    harness.work_one_turn();
    let plans_before = harness.plans;
    harness.edit_attachment("phone-2", json!({"baseStation": station}));
    while harness.session("phone-2").serving.base_station.0 != station {
        harness.work_one_turn();
        harness.deliver();
    }
    harness.plans - plans_before
}

#[test]
fn a_move_waits_behind_neither_a_bulk_attach_nor_an_edit_that_touches_every_ue() {
    const CROWD: usize = 2000;
    let mut harness = Harness::new(0);
    attach_others(&mut harness, CROWD);
    let plans = plans_until_moved(&mut harness, "gnb-far");
    assert!(plans < CROWD as u64 / 10, "it waited for {plans} plans");
    harness.run_for(6);

    let spec = json!({"dnsServers": ["192.0.2.53"]});
    harness.edit_spec("DataNetwork", "internet", spec);
    let plans = plans_until_moved(&mut harness, "enb-west");
    assert!(plans < CROWD as u64 / 10, "it waited for {plans} plans");
    harness.run_for(6);
}

#[test]
fn a_new_operator_writes_nothing_that_the_old_one_wrote() {
    let mut harness = Harness::new(0);
    harness.edit_attachment("phone-1", json!({"target": "enb-north"}));
    harness.edit_attachment("phone-2", json!({"state": "Suspended"}));
    harness.run_for(3);
    let writes = harness.api.ue_writes;
    harness.restart_operator();
    harness.run_for(20);
    assert_eq!(harness.api.ue_writes, writes);
}

#[test]
fn a_target_that_is_rerouted_works_until_status_shows_its_replacement() {
    let mut harness = Harness::new(0);
    harness.edit_attachment("phone-2", json!({"target": "enb-north"}));
    harness.settle();
    assert_eq!(tunnels_at(&mut harness, "west-0"), 3);

    let direct_link = json!({"links": [{"pool": "east"}]});
    harness.edit_spec("GatewayPool", "north", direct_link);
    harness.settle();
    let target = harness.session("phone-2").target.unwrap();
    assert_eq!(target.path.hops.len(), 2);
    assert_eq!(tunnels_at(&mut harness, "west-0"), 3);
    harness.run_for(6);
    assert_eq!(tunnels_at(&mut harness, "west-0"), 0);
}

#[test]
fn a_target_whose_serving_gateway_is_not_on_its_path_outlasts_the_operator() {
    let mut harness = Harness::new(0);
    let link_to_west = json!({"links": [{"pool": "west"}]});
    harness.edit_spec("GatewayPool", "office", link_to_west);
    harness.edit_spec("BaseStation", "enb-east", json!({"localNetworks": []}));
    harness.edit_spec("BaseStation", "enb-north", json!({"localNetworks": ["hq"]}));
    harness.edit_attachment("phone-1", json!({"target": "enb-north"}));
    harness.run_for(3);
    let target = harness.session("phone-1").target.unwrap();
    let mut hops = target.path.hops.iter();
    assert!(hops.all(|hop| hop.gateway.pool() != "north"));

    harness.restart_operator();
    harness.run_for(3);
    assert_eq!(harness.session("phone-1").target, Some(target));
}

#[test]
fn downlink_at_a_replaced_anchor_does_not_turn_to_a_prepared_target() {
    let mut harness = Harness::new(0);
    harness.edit_spec("GatewayPool", "east", json!({"replicas": 2}));
    let tunnels = json!([
        {"session": "internet", "baseStation": "enb-east", "teid": 7},
        {"session": "internet", "baseStation": "enb-west", "teid": 8},
    ]);
    harness.edit_attachment("phone-2", json!({"target": "enb-west", "tunnels": tunnels}));
    harness.run_for(3);
    let serving = harness.session("phone-2").serving;

    // The anchor moves to its sibling, and the target waits to be prepared anew from there.
    harness.gateway("west-0").silent = true;
    let drain = json!({"drain": ["east-0"], "drainSeconds": 0});
    harness.edit_spec("GatewayPool", "east", drain);
    harness.run_for(1);
    assert_ne!(tunnels_at(&mut harness, "east-1"), 0);

    let packet = udp(SERVER, [100, 64, 0, 3]);
    let old_anchor = gateway_name("east-0");
    let arrivals = harness.gateways.send_downlink(&old_anchor, &packet);
    assert_eq!(
        arrivals,
        [Arrival::Radio(serving.downlink.unwrap(), packet)]
    );
}

#[test]
fn a_path_that_downlink_may_have_switched_to_outlives_its_abandonment() {
    let mut harness = Harness::new(0);
    harness.gateway("east-0").silent = true;
    for station in ["enb-west", "enb-east"] {
        harness.edit_attachment("phone-2", json!({"baseStation": station}));
        harness.settle();
        assert_eq!(tunnels_at(&mut harness, "west-0"), 2);
    }
    harness.run_for(6);
    assert_eq!(tunnels_at(&mut harness, "west-0"), 0);
}

#[test]
fn sessions_that_compete_for_a_refusing_gateway_retry_slowly() {
    let mut harness = Harness::new(0);
    let sessions = json!([
        {"name": "internet", "dataNetwork": "internet"},
        {"name": "second", "dataNetwork": "internet"},
    ]);
    harness.edit_spec("UserEquipment", "phone-2", json!({"sessions": sessions}));
    harness.edit_spec("GatewayPool", "west", json!({"capacity": 1}));
    harness.settle();
    harness.gateway("west-0").refusing = true;
    let plans_before = harness.plans;
    harness.edit_attachment("phone-2", json!({"baseStation": "enb-west"}));
    harness.run_for(3);
    assert!(harness.plans - plans_before < 50);
}

/// Edits phone-2's attachment, sends it a packet, and returns whether status then asks for paging.
fn is_paged_after(harness: &mut Harness, attachment: Value) -> bool {
    harness.edit_attachment("phone-2", attachment);
    harness.settle();
    let packet = udp(SERVER, [100, 64, 0, 3]);
    let anchor = gateway_name("east-0");
    harness.gateways.send_downlink(&anchor, &packet);
    harness.settle();
    harness.api.ue("phone-2").unwrap().status.unwrap().paging
}

#[test]
fn a_phone_whose_wake_failed_is_paged_again() {
    let mut harness = Harness::new(0);
    assert!(is_paged_after(&mut harness, json!({"state": "Idle"})));
    let failing_wake = json!({"state": "Connected", "baseStation": "nowhere"});
    assert!(!is_paged_after(&mut harness, failing_wake));
    let idle_again = json!({"state": "Idle", "baseStation": "enb-east"});
    assert!(is_paged_after(&mut harness, idle_again));
}

#[test]
fn coming_back_from_another_domain_is_no_change_of_system() {
    let mut harness = Harness::new(0);
    harness.edit_attachment("phone-2", json!(null));
    harness.edit_spec("BaseStation", "enb-east", json!({"system": "5GS"}));
    let spec = json!({"interworking": {"transferable": false}});
    harness.edit_spec("DataNetwork", "internet", spec);
    let away = json!([{"session": "internet", "downlink": {"address": "198.18.0.99", "teid": 7}}]);
    for edit in [
        json!({"baseStation": "enb-east"}),
        json!({"foreignRelays": away}),
        json!({"baseStation": "gnb-far", "foreignRelays": null}),
    ] {
        harness.settle();
        harness.edit_attachment("phone-2", edit);
    }
    harness.settle();
    assert_eq!(harness.session("phone-2").serving.base_station.0, "gnb-far");
}

#[test]
fn each_procedure_is_counted_once_with_its_outcome() {
    let mut harness = Harness::new(0);
    for edit in [
        json!({"target": "enb-west"}),
        json!({"baseStation": "enb-west", "target": null}),
        json!({"state": "Idle"}),
        json!({"state": "Connected"}),
        json!(null),
        json!({"baseStation": "nowhere"}),
    ] {
        harness.edit_attachment("phone-1", edit);
        harness.run_for(11);
    }
    let mut results = Vec::new();
    for result in &harness.procedure_results {
        results.push(format!("{} {}", result.procedure, result.outcome));
    }
    let expected = [
        "prepare Programmed",
        "handover Programmed",
        "idle Programmed",
        "wake Programmed",
        "detach Programmed",
        "attach BaseStationNotFound",
    ];
    assert_eq!(results, expected);

    let metrics = &harness.metrics;
    assert_eq!(metrics.unprogrammed_ues[&Reason::BaseStationNotFound], 1);
    let pools = metrics.address_pools.iter();
    let use_of_pools: Vec<_> = pools.map(|pool| (pool.size, pool.taken)).collect();
    assert_eq!(use_of_pools, [(65_533, 1), (65_533, 0)]);

    harness.api.delete("UserEquipment", "phone-1");
    harness.run_for(3);
    for count in harness.metrics.unprogrammed_ues.values() {
        assert_eq!(*count, 0);
    }
}
