//! Paths go around a dead relay, a dead local gateway or a cut link.

use std::time::{Duration, Instant};

use anyhow::Result;
use baton_e2e::lab::{ENGINEERING, INTERNET, Lab};
use serde_json::json;

use super::{
    streams::{assert_no_outage, finish_streams, start_streams},
    timing::DETECTION,
    waits::{until_gateways_show, until_online},
};
use crate::support::{
    setup::{add_phone, campus, edit_pool, set_state, set_team},
    status::{hops, until_path},
};

/// How long a path may take to go around a fault: three seconds in all.
///
/// These tests run alone, so they allow less for planning than those that share the machine.
const REROUTE_LIMIT: Duration = DETECTION.saturating_add(Duration::from_millis(1400));

#[test]
fn paths_go_around_a_dead_relay_or_local_gateway_in_time_even_while_phones_sleep() -> Result<()> {
    let lab = campus()?;
    add_engineers_phone(&lab, 3, "enb-west", "Idle")?;
    add_engineers_phone(&lab, 4, "enb-west", "Suspended")?;
    add_engineers_phone(&lab, 5, "enb-west", "Connected")?;
    add_engineers_phone(&lab, 6, "enb-east", "Idle")?;
    assert_eq!(
        hops(&lab.settled("phone-6")?.serving),
        "office-0:Local east-0:Anchor"
    );
    edit_pool(&lab, "west", json!({"replicas": 2}))?;
    edit_pool(&lab, "office", json!({"replicas": 2}))?;
    let all_streams = [
        start_streams(&lab, "phone-5", INTERNET)?,
        start_streams(&lab, "phone-1", INTERNET)?,
    ];

    // Every session moves to a sibling, and no sleeping phone is woken for it.
    lab.unplug("west-0")?;
    lab.unplug("office-0")?;
    let began = Instant::now();
    for (ue, path, is_idle) in [
        ("phone-3", "west-1:Relay east-0:Anchor", true),
        ("phone-4", "west-1:Relay east-0:Anchor", true),
        ("phone-5", "west-1:Relay east-0:Anchor", false),
        ("phone-6", "office-1:Local east-0:Anchor", true),
    ] {
        assert_eq!(until_path(&lab, ue, path)?.serving.idle, is_idle, "{ue}");
    }
    let elapsed = began.elapsed();
    println!("until sleeping phones have new paths: {elapsed:?}");
    assert!(elapsed < REROUTE_LIMIT);

    until_path(&lab, "phone-1", "office-1:Local east-0:Anchor")?;
    until_online(&lab, "phone-1", ENGINEERING)?;
    for ue in ["phone-3", "phone-4", "phone-5"] {
        until_online(&lab, ue, INTERNET)?;
    }
    for streams in all_streams {
        assert!(finish_streams("relay or local gateway dead", streams)? < REROUTE_LIMIT);
    }
    until_gateways_show(&lab, "west", "state", "Unreachable Serving")?;

    // With no gateway left in front of the office, the phone keeps the internet.
    lab.unplug("office-1")?;
    until_path(&lab, "phone-1", "east-0:Anchor")?;
    until_online(&lab, "phone-1", INTERNET)
}

#[test]
fn paths_go_around_a_cut_link_in_time_and_come_back_when_it_is_mended() -> Result<()> {
    let lab = campus()?;
    edit_pool(&lab, "west", json!({"links": [{"pool": "office"}]}))?;
    lab.hand_over("phone-2", "enb-west")?;
    add_engineers_phone(&lab, 3, "enb-west", "Idle")?;
    add_engineers_phone(&lab, 4, "enb-west", "Suspended")?;

    // With west-0 cut off from east-0, the sessions go by the office.
    let streams = start_streams(&lab, "phone-2", INTERNET)?;
    let cut = lab.block("west-0", "ip daddr 198.18.0.21")?;
    let began = Instant::now();
    for (ue, is_idle) in [("phone-2", false), ("phone-3", true), ("phone-4", true)] {
        let session = until_path(&lab, ue, "west-0:Relay office-0:Relay east-0:Anchor")?;
        assert_eq!(session.serving.idle, is_idle, "{ue}");
    }
    assert!(began.elapsed() < REROUTE_LIMIT);
    until_online(&lab, "phone-2", INTERNET)?;
    let outage = finish_streams("link cut", streams)?;
    assert!(outage > Duration::ZERO, "the link was not cut");
    assert!(outage < REROUTE_LIMIT);

    // The way back is an ordinary change of path.
    let streams = start_streams(&lab, "phone-2", INTERNET)?;
    drop(cut);
    until_path(&lab, "phone-2", "west-0:Relay east-0:Anchor")?;
    assert_no_outage("link mended", streams)
}

/// Adds an engineer's phone that is anchored in the east, and leaves it at `station` in `state`.
fn add_engineers_phone(lab: &Lab, number: u32, station: &str, state: &str) -> Result<()> {
    let ue = format!("phone-{number}");
    add_phone(lab, number, "enb-east", json!({}))?;
    set_team(lab, &ue, "engineering")?;
    lab.settled(&ue)?;
    if station != "enb-east" {
        lab.move_to(&ue, station)?;
    }
    set_state(lab, &ue, state)?;
    Ok(())
}
