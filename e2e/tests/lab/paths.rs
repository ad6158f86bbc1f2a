//! Which gateways a path goes through, given the pools' links and service areas.

use anyhow::{Context, Result};
use baton_e2e::{
    handover_load::country,
    lab::{INTERNET, Lab, Options},
    traffic::ping,
};
use serde_json::{Value, json};

use crate::support::{
    packets::{assert_nothing_lost, check_connectivity},
    setup::{add_phone, campus, edit_pool, patch_spec},
    status::{current_ue, hops, until_session},
};

/// Replaces a pool's links.
fn set_links(lab: &Lab, pool: &str, links: Value) -> Result<()> {
    edit_pool(lab, pool, json!({"links": links}))
}

/// Patches a pool's service area.
fn patch_service_area(lab: &Lab, pool: &str, area: Value) -> Result<()> {
    edit_pool(lab, pool, json!({"serviceArea": area}))
}

/// Waits until phone-2 has this path, and checks that it works.
///
/// An edit of the topology does not change the UE's generation, so `Programmed` would not tell.
fn check_path(lab: &Lab, expected: &str) -> Result<()> {
    until_session(lab, "phone-2", expected, |session| {
        hops(&session.serving) == expected
    })?;
    ping(&lab.host("phone-2"), INTERNET)
}

#[test]
fn the_cheapest_chain_is_taken_unless_the_anchor_is_in_reach() -> Result<()> {
    let lab = country(Options::default())?;
    let session = lab.hand_over("phone-2", "gnb-far")?;
    assert_eq!(
        hops(&session.serving),
        "far-0:Relay north-0:Relay west-0:Relay east-0:Anchor"
    );
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        "203.0.113.21"
    );
    let streams = lab.open_udp_flow("phone-2", INTERNET)?.stream(200)?;

    // A chain with fewer gateways is taken only once it costs less.
    let links = json!([{"pool": "north"}, {"pool": "office", "cost": 3}]);
    set_links(&lab, "far", links)?;
    assert_eq!(lab.settled("phone-2")?, session);
    let links = json!([{"pool": "north", "cost": 3}, {"pool": "office", "cost": 3}]);
    set_links(&lab, "far", links)?;
    check_path(&lab, "far-0:Relay office-0:Relay east-0:Anchor")?;

    // A direct link to the anchor is taken whatever it costs.
    let links = json!([{"pool": "office"}, {"pool": "east", "cost": 100}]);
    set_links(&lab, "far", links)?;
    check_path(&lab, "far-0:Relay east-0:Anchor")?;
    assert_nothing_lost(streams)
}

#[test]
fn a_link_between_default_gateways_is_crossed_at_one_default_or_both() -> Result<()> {
    let lab = campus()?;
    lab.apiserver
        .kubectl("scale gatewaypool east west --replicas=2")?;
    let links = json!([{"pool": "west", "gateways": "Default"}, {"pool": "office"}]);
    set_links(&lab, "east", links)?;
    for number in [3, 4] {
        add_phone(&lab, number, "enb-east", json!({}))?;
        let session = lab.settled(&format!("phone-{number}"))?;
        assert_eq!(hops(&session.serving), "east-1:Anchor");
    }

    // Every path crosses from west-0 to east-0, wherever it begins and ends.
    for (ue, path) in [
        ("phone-3", "west-0:Relay east-0:Relay east-1:Anchor"),
        (
            "phone-4",
            "west-1:Relay west-0:Relay east-0:Relay east-1:Anchor",
        ),
        ("phone-2", "west-1:Relay west-0:Relay east-0:Anchor"),
    ] {
        assert_eq!(hops(&lab.hand_over(ue, "enb-west")?.serving), path);
        check_connectivity(&lab, ue, INTERNET)?;
    }
    Ok(())
}

#[test]
fn the_most_specific_area_wins_and_an_edit_applies_from_the_next_move() -> Result<()> {
    let lab = country(Options::default())?;
    let home = lab.settled("phone-2")?.serving;

    // A pool that lists the base station wins over one that lists its tracking area.
    patch_service_area(&lab, "east", json!({"baseStations": ["enb-west"]}))?;
    let moved = lab.hand_over("phone-2", "enb-west")?.serving;
    assert_eq!(moved.hops, home.hops);
    assert_eq!(moved.uplink, home.uplink);
    let downlink = moved.downlink.context("no downlink")?;
    assert_eq!(downlink.address.to_string(), "198.18.0.12");
    check_path(&lab, "east-0:Anchor")?;

    // Undoing that edit moves nobody.
    patch_service_area(&lab, "east", json!({"baseStations": null}))?;
    assert_eq!(lab.settled("phone-2")?.serving, moved);

    // A pool that lists the cell wins over one that lists the base station.
    patch_spec(&lab, "basestation/enb-west", json!({"cells": [21, 22]}))?;
    patch_service_area(&lab, "north", json!({"cells": [22]}))?;
    patch_service_area(&lab, "office", json!({"baseStations": ["enb-west"]}))?;
    for (cell, path) in [
        (22, "north-0:Relay west-0:Relay east-0:Anchor"),
        (21, "office-0:Relay east-0:Anchor"),
    ] {
        lab.edit_attachment("phone-2", json!({"cell": cell}))?;
        check_path(&lab, path)?;
    }
    Ok(())
}

#[test]
fn with_no_feasible_path_the_old_one_stays() -> Result<()> {
    let lab = country(Options::default())?;
    set_links(&lab, "north", json!(null))?;
    let before = lab.hand_over("phone-2", "enb-west")?;
    let flow = lab.open_udp_flow("phone-2", INTERNET)?;

    // Neither a prepared handover nor one in one step finds a path.
    for attachment in [
        json!({"target": "gnb-far"}),
        json!({"target": null, "baseStation": "gnb-far"}),
    ] {
        flow.exchange(b"on the old path")?;
        lab.edit_attachment("phone-2", attachment)?;
        assert_eq!(
            lab.refused("phone-2", "NoPath")?,
            "no links lead from GatewayPool far to east"
        );
        let ue = current_ue(&lab, "phone-2")?;
        assert_eq!(ue.established("internet"), Some(&before));
    }
    assert_eq!(lab.metric("far-0", "_tunnels")?, 0);

    let returned = lab.move_to("phone-2", "enb-west")?;
    assert_eq!(returned.serving.hops, before.serving.hops);
    flow.exchange(b"back again")
}
