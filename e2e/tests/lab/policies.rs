//! The continuity policies other than plain relaying: split uplink, and re-anchoring.

use anyhow::{Context, Result};
use baton_crds::Procedure;
use baton_e2e::{lab::INTERNET, traffic::ping, web::Download};
use serde_json::json;

use crate::support::{
    packets::{check_connectivity, shell},
    setup::{add_phone, campus, edit_ue, patch_spec, set_state, use_routed_egress},
    status::{current_ue, hops, ue_address, until_tunnels},
};

/// The series that counts the uplink packets that leave a gateway for the data network.
const TO_DATA_NETWORK: &str = r#"{outcome="to_data_network"}"#;

#[test]
fn split_uplink_leaves_in_the_new_area_and_is_refused_with_nat() -> Result<()> {
    let lab = campus()?;
    add_phone(&lab, 3, "enb-east", json!({"continuity": "SplitUplink"}))?;
    let message = lab.refused("phone-3", "SplitUplinkWithNat")?;
    assert!(message.contains("needs routed egress"));

    use_routed_egress(&lab, "Relay")?;
    lab.serve(INTERNET)?;
    let home = lab.settled("phone-3")?;
    let download = Download::start(&lab.host("phone-3"), INTERNET)?;
    lab.hand_over("phone-3", "enb-west")?;
    download.finish()?;

    // The phone keeps its address, and none of its uplink goes to the anchor.
    let sent_by_anchor = lab.metric("east-0", TO_DATA_NETWORK)?;
    assert_eq!(
        check_connectivity(&lab, "phone-3", INTERNET)?,
        ue_address(&home).to_string()
    );
    assert_eq!(lab.metric("east-0", TO_DATA_NETWORK)?, sent_by_anchor);
    assert_eq!(lab.metric("west-0", r#"{outcome="relayed_uplink"}"#)?, 0);

    // The data network's own policy still holds for others.
    lab.hand_over("phone-2", "enb-west")?;
    ping(&lab.host("phone-2"), INTERNET)?;
    assert_eq!(lab.metric("east-0", TO_DATA_NETWORK)?, sent_by_anchor + 1);
    Ok(())
}

#[test]
fn reanchoring_gives_a_new_address_and_says_how_to_ask_for_it() -> Result<()> {
    let lab = campus()?;
    let reanchor = json!({"continuity": "Reanchor"});
    patch_spec(&lab, "datanetwork/internet", reanchor)?;
    lab.apiserver
        .kubectl("scale gatewaypool west --replicas=2")?;
    lab.pools_ready()?;

    // A phone with one session attaches again, at the gateway that its handover was prepared at.
    let old = lab.settled("phone-2")?;
    let prepared = lab.prepare("phone-2", "enb-west")?;
    let target = prepared.target.context("no target")?;
    let new = lab.move_to("phone-2", "enb-west")?;
    assert_eq!(hops(&new.serving), "west-0:Anchor");
    assert_eq!(new.serving.hops, target.path.hops);
    assert_eq!(
        json!(new.reactivation),
        json!({"procedure": "Reattach", "releasedIpv4": ue_address(&old)})
    );
    assert!(ue_address(&new).to_string().starts_with("100.65."));
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        "203.0.113.22"
    );
    until_tunnels(&lab, "east-0", 1)?;

    // A phone that has a relayed session too keeps that one, and reconnects only the other.
    let sessions = json!([
        {"name": "internet", "dataNetwork": "internet", "continuity": "Relay"},
        {"name": "second", "dataNetwork": "internet"},
    ]);
    let before = edit_ue(&lab, "phone-1", json!({"sessions": sessions}))?;
    let flow = lab.open_udp_flow("phone-1", INTERNET)?;
    let after = lab.move_to("phone-1", "enb-west")?;
    assert_eq!(ue_address(&after), ue_address(&before));
    flow.exchange(b"the other session goes on")?;

    let ue = current_ue(&lab, "phone-1")?;
    let second = ue.established("second").context("no session")?;
    let reactivation = second.reactivation.as_ref().context("no reactivation")?;
    assert_eq!(reactivation.procedure, Procedure::Reconnect);
    let ping_from_second = format!("ping -c1 -W30 -I {} {INTERNET}", ue_address(second));
    shell(&lab, "phone-1", &ping_from_second)?;
    assert_eq!(lab.metric("simulator", r#"reattach"}"#)?, 1);
    assert_eq!(lab.metric("simulator", r#"reconnect"}"#)?, 1);
    Ok(())
}

#[test]
fn a_relayed_session_can_reanchor_when_it_is_next_idle() -> Result<()> {
    let lab = campus()?;
    add_phone(&lab, 3, "enb-east", json!({"reanchorWhenIdle": true}))?;
    lab.settled("phone-3")?;
    // phone-2 has not asked for it, and is the control.
    for (ue, idle_path, seen) in [
        ("phone-3", "west-0:Anchor", "203.0.113.22"),
        ("phone-2", "west-0:Relay east-0:Anchor", "203.0.113.21"),
    ] {
        let moved = lab.hand_over(ue, "enb-west")?;
        assert_eq!(hops(&moved.serving), "west-0:Relay east-0:Anchor");
        let idle = set_state(&lab, ue, "Idle")?;
        assert_eq!(hops(&idle.serving), idle_path);
        assert_eq!(check_connectivity(&lab, ue, INTERNET)?, seen);
    }
    Ok(())
}
