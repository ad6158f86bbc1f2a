use super::*;

fn link(lab: &Lab, pool: &str, links: serde_json::Value) -> Result<()> {
    lab.patch(
        &format!("gatewaypool/{pool}"),
        json!({"spec": {"links": links}}),
    )?;
    lab.pools_ready().map(drop)
}

/// Waits for the path, since an edit of the topology does not change the UE's generation.
fn until_path(lab: &Lab, expected: &str) -> Result<()> {
    lab.until("phone-2", expected, |ue| {
        ue.established("internet")
            .is_some_and(|s| hops(&s.serving) == expected)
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
    link(
        &lab,
        "far",
        json!([{"pool": "north"}, {"pool": "office", "cost": 3}]),
    )?;
    assert_eq!(lab.settled("phone-2")?, session);
    link(
        &lab,
        "far",
        json!([{"pool": "north", "cost": 3}, {"pool": "office", "cost": 3}]),
    )?;
    until_path(&lab, "far-0:Relay office-0:Relay east-0:Anchor")?;
    link(
        &lab,
        "far",
        json!([{"pool": "office"}, {"pool": "east", "cost": 100}]),
    )?;
    until_path(&lab, "far-0:Relay east-0:Anchor")?;
    assert_eq!(streams.finish()?.map(|tally| tally.lost), [0, 0]);
    Ok(())
}

#[test]
fn a_link_between_default_gateways_is_crossed_at_one_default_or_both() -> Result<()> {
    let lab = campus()?;
    lab.apiserver
        .kubectl("scale gatewaypool east west --replicas=2")?;
    link(
        &lab,
        "east",
        json!([{"pool": "west", "gateways": "Default"}, {"pool": "office"}]),
    )?;
    for number in [3, 4] {
        lab.apply(&phone(number, "enb-east", json!({})))?;
        assert_eq!(
            hops(&lab.settled(&format!("phone-{number}"))?.serving),
            "east-1:Anchor"
        );
    }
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
    let area = |pool: &str, area| {
        lab.patch(
            &format!("gatewaypool/{pool}"),
            json!({"spec": {"serviceArea": area}}),
        )?;
        lab.pools_ready()
    };
    area("east", json!({"baseStations": ["enb-west"]}))?;
    let moved = lab.hand_over("phone-2", "enb-west")?.serving;
    assert_eq!((&moved.hops, moved.uplink), (&home.hops, home.uplink));
    assert_eq!(
        moved.downlink.context("no downlink")?.address.to_string(),
        "198.18.0.12"
    );
    until_path(&lab, "east-0:Anchor")?;

    area("east", json!({"baseStations": null}))?;
    assert_eq!(lab.settled("phone-2")?.serving, moved);
    lab.patch("basestation/enb-west", json!({"spec": {"cells": [21, 22]}}))?;
    area("north", json!({"cells": [22]}))?;
    area("office", json!({"baseStations": ["enb-west"]}))?;
    for (cell, path) in [
        (22, "north-0:Relay west-0:Relay east-0:Anchor"),
        (21, "office-0:Relay east-0:Anchor"),
    ] {
        lab.edit_attachment("phone-2", json!({"cell": cell}))?;
        until_path(&lab, path)?;
    }
    Ok(())
}

#[test]
fn with_no_feasible_path_the_old_one_stays() -> Result<()> {
    let lab = country(Options::default())?;
    link(&lab, "north", json!(null))?;
    let (before, udp_flow) = (
        lab.hand_over("phone-2", "enb-west")?,
        lab.open_udp_flow("phone-2", INTERNET)?,
    );
    for edit in [
        json!({"target": "gnb-far"}),
        json!({"target": null, "baseStation": "gnb-far"}),
    ] {
        udp_flow.exchange(b"on the old path")?;
        lab.edit_attachment("phone-2", edit)?;
        assert_eq!(
            lab.refused("phone-2", "NoPath")?,
            "no links lead from GatewayPool far to east"
        );
        assert_eq!(
            lab.until("phone-2", "there", |_| true)?
                .established("internet"),
            Some(&before)
        );
    }
    assert_eq!(lab.metric("far-0", "_tunnels")?, 0);
    assert_eq!(
        lab.move_to("phone-2", "enb-west")?.serving.hops,
        before.serving.hops
    );
    udp_flow.exchange(b"back again")
}
