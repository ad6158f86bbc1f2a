use baton_crds::Procedure;

use super::*;

const LEFT_HERE: &str = r#"{outcome="to_data_network"}"#;

#[test]
fn split_uplink_leaves_in_the_new_area_and_is_refused_with_nat() -> Result<()> {
    let lab = campus()?;
    lab.apply(&phone(3, "enb-east", json!({"continuity": "SplitUplink"})))?;
    assert!(
        lab.refused("phone-3", "SplitUplinkWithNat")?
            .contains("needs routed egress")
    );
    route_egress(&lab, "Relay")?;
    lab.serve(INTERNET)?;
    let home = lab.settled("phone-3")?;
    let download = Download::start(&lab.host("phone-3"), INTERNET)?;
    lab.hand_over("phone-3", "enb-west")?;
    download.finish()?;

    let at_anchor = lab.metric("east-0", LEFT_HERE)?;
    assert_eq!(
        check_connectivity(&lab, "phone-3", INTERNET)?,
        address(&home).to_string()
    );
    assert_eq!(lab.metric("east-0", LEFT_HERE)?, at_anchor);
    assert_eq!(lab.metric("west-0", r#"{outcome="relayed_uplink"}"#)?, 0);

    // The data network's own policy still holds for others.
    lab.hand_over("phone-2", "enb-west")?;
    ping(&lab.host("phone-2"), INTERNET)?;
    assert_eq!(lab.metric("east-0", LEFT_HERE)?, at_anchor + 1);
    Ok(())
}

#[test]
fn reanchoring_gives_a_new_address_and_says_how_to_ask_for_it() -> Result<()> {
    let lab = campus()?;
    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"continuity": "Reanchor"}}),
    )?;
    lab.apiserver
        .kubectl("scale gatewaypool west --replicas=2")?;
    lab.pools_ready()?;
    let old = lab.settled("phone-2")?;
    let chosen = lab
        .prepare("phone-2", "enb-west")?
        .target
        .context("no target")?
        .path;
    let new = lab.move_to("phone-2", "enb-west")?;
    assert_eq!(
        (&*hops(&new.serving), &new.serving.hops),
        ("west-0:Anchor", &chosen.hops)
    );
    assert_eq!(
        json!(new.reactivation),
        json!({"procedure": "Reattach", "releasedIpv4": address(&old)})
    );
    assert!(address(&new).to_string().starts_with("100.65."));
    assert_eq!(
        check_connectivity(&lab, "phone-2", INTERNET)?,
        "203.0.113.22"
    );
    until_tunnels(&lab, "east-0", 1)?;

    let sessions = json!([
        {"name": "internet", "dataNetwork": "internet", "continuity": "Relay"},
        {"name": "second", "dataNetwork": "internet"},
    ]);
    lab.edit("phone-1", json!({"spec": {"sessions": sessions}}))?;
    let (kept, udp_flow) = (
        lab.settled("phone-1")?,
        lab.open_udp_flow("phone-1", INTERNET)?,
    );
    assert_eq!(
        address(&lab.move_to("phone-1", "enb-west")?),
        address(&kept)
    );
    udp_flow.exchange(b"the other session goes on")?;
    let second = lab
        .until("phone-1", "there", |_| true)?
        .established("second")
        .cloned()
        .context("no session")?;
    assert_eq!(
        second.reactivation.as_ref().map(|asked| asked.procedure),
        Some(Procedure::Reconnect)
    );
    shell(
        &lab,
        "phone-1",
        &format!("ping -c1 -W30 -I {} {INTERNET}", address(&second)),
    )?;
    assert_eq!(
        [
            lab.metric("simulator", r#"reattach"}"#)?,
            lab.metric("simulator", r#"reconnect"}"#)?
        ],
        [1, 1]
    );
    Ok(())
}

#[test]
fn a_relayed_session_can_reanchor_when_it_is_next_idle() -> Result<()> {
    let lab = campus()?;
    lab.apply(&phone(3, "enb-east", json!({"reanchorWhenIdle": true})))?;
    lab.settled("phone-3")?;
    for (ue, path, seen) in [
        ("phone-3", "west-0:Anchor", "203.0.113.22"),
        ("phone-2", "west-0:Relay east-0:Anchor", "203.0.113.21"),
    ] {
        assert_eq!(
            hops(&lab.hand_over(ue, "enb-west")?.serving),
            "west-0:Relay east-0:Anchor"
        );
        lab.edit_attachment(ue, json!({"state": "Idle"}))?;
        assert_eq!(hops(&lab.settled(ue)?.serving), path);
        assert_eq!(check_connectivity(&lab, ue, INTERNET)?, seen);
    }
    Ok(())
}
