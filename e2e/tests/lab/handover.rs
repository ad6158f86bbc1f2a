//! Handovers: in one step (X2, Xn), prepared (S1, N2), cancelled, and failed.

use anyhow::{Context, Result};
use baton_crds::SessionStatus;
use baton_e2e::{
    lab::{INTERNET, Lab, Options},
    traffic,
    web::Download,
};
use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::{
    packets::{assert_perfect, check_connectivity},
    setup::{CONTROL_STREAM, SHORT_GRACE, SPARE, apply_object, campus, fake_gateway},
    status::{current_ue, hops, ue_address, until_metric_is, until_tunnels},
};

#[test]
fn a_connection_survives_twenty_one_step_moves() -> Result<()> {
    let lab = Lab::campus(SHORT_GRACE)?;
    lab.serve(INTERNET)?;
    let home = lab.settled("phone-1")?;
    let mut download = Download::start(&lab.host("phone-1"), INTERNET)?;
    for _ in 0..10 {
        for (station, path) in [
            ("enb-west", "west-0:Relay east-0:Anchor"),
            ("enb-east", "office-0:Local east-0:Anchor"),
        ] {
            let session = lab.move_to("phone-1", station)?;
            assert_eq!(hops(&session.serving), path);
            assert_eq!(ue_address(&session), ue_address(&home));
            download.advance(200_000)?;
        }
    }
    download.finish()?;

    // No tunnel is left over, and the next move works as the first did.
    until_tunnels(&lab, "west-0", 0)?;
    until_tunnels(&lab, "office-0", 2)?;
    lab.move_to("phone-1", "enb-west")?;
    assert_eq!(
        check_connectivity(&lab, "phone-1", INTERNET)?,
        "203.0.113.21"
    );
    Ok(())
}

#[test]
fn a_prepared_handover_forwards_what_reaches_the_old_base_station() -> Result<()> {
    let mut lab = campus()?;
    let flow = lab.open_udp_flow("phone-1", INTERNET)?;

    // Preparing builds the new path and an indirect forwarding tunnel, and changes nothing else.
    let prepared = lab.prepare("phone-1", "enb-west")?;
    assert_eq!(hops(&prepared.serving), "office-0:Local east-0:Anchor");
    let target = prepared.target.context("no target")?;
    assert_eq!(hops(&target.path), "west-0:Relay east-0:Anchor");
    let forwarding_gateways: Vec<_> = target
        .forwarding_path
        .iter()
        .map(|hop| hop.gateway.to_string())
        .collect();
    assert_eq!(forwarding_gateways, ["office-0", "east-0", "west-0"]);
    flow.exchange(b"still on the old path")?;

    // With the operator frozen, the phone moves and downlink still goes to the old base station.
    lab.operators[0].signal(Signal::SIGSTOP)?;
    let arrival = json!({"baseStation": "enb-west", "target": null});
    lab.edit_attachment("phone-1", arrival)?;
    until_metric_is(&lab, "simulator", r#"{procedure="handover"}"#, 1)?;
    flow.server.send(b"forwarded")?;
    assert_eq!(traffic::receive(&flow.phone)?, b"forwarded");
    assert_eq!(lab.metric("west-0", r#"{outcome="sent_downlink"}"#)?, 1);

    // The path switch sends one End Marker the same way.
    lab.operators[0].signal(Signal::SIGCONT)?;
    assert_eq!(lab.settled("phone-1")?.serving.uplink, target.path.uplink);
    until_metric_is(&lab, "west-0", r#"{outcome="end_marker"}"#, 1)?;
    flow.exchange(b"on the new path")
}

#[test]
fn cancelling_or_a_silent_gateway_undoes_a_handover() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--ack-timeout=2s"],
        ..Options::default()
    })?;
    let before = lab.settled("phone-2")?;
    let streams = lab.open_udp_flow("phone-2", INTERNET)?.stream(200)?;

    // A handover is prepared and cancelled.
    lab.prepare("phone-2", "enb-west")?;
    assert!(lab.metric("west-0", "_tunnels")? > 0);
    cancel_handover(&lab, &before)?;

    // The next one needs a gateway whose acknowledgements do not arrive.
    let cut = lab.block("west-0", CONTROL_STREAM)?;
    lab.edit_attachment("phone-2", json!({"target": "enb-west"}))?;
    assert!(lab.refused("phone-2", "GatewaySilent")?.contains("west-0"));
    let ue = current_ue(&lab, "phone-2")?;
    assert_eq!(ue.established("internet"), Some(&before));
    drop(cut);
    cancel_handover(&lab, &before)?;
    assert_perfect(streams)?;
    Ok(())
}

/// Cancels phone-2's handover, and checks that its session and the gateways are as `before`.
fn cancel_handover(lab: &Lab, before: &SessionStatus) -> Result<()> {
    lab.edit_attachment("phone-2", json!({"target": null}))?;
    assert_eq!(lab.settled("phone-2")?, *before);
    until_tunnels(lab, "west-0", 0)?;
    until_tunnels(lab, "east-0", 2)
}

#[test]
fn a_refusing_gateway_undoes_a_handover() -> Result<()> {
    let lab = Lab::campus(Options {
        stations: &["enb-edge"],
        ..Options::default()
    })?;

    // The gateway that serves enb-edge refuses every session.
    let pool = json!({
        "network": {"mode": "External"},
        "serviceArea": {"trackingAreas": [7]},
        "links": [{"pool": "east"}],
    });
    apply_object(&lab, "GatewayPool", "edge", pool)?;
    let station = json!({"address": "198.18.0.13", "trackingArea": 7});
    apply_object(&lab, "BaseStation", "enb-edge", station)?;
    let credentials = lab.apiserver.credentials("default", "edge-0")?;
    let mut gateway = fake_gateway(&lab, &credentials, SPARE)?;
    lab.apiserver
        .runtime
        .spawn(async move { while gateway.refuse_next().await.is_ok() {} });
    lab.pools_ready()?;

    let before = lab.settled("phone-2")?;
    let streams = lab.open_udp_flow("phone-2", INTERNET)?.stream(200)?;
    lab.edit_attachment("phone-2", json!({"target": "enb-edge"}))?;
    let message = lab.refused("phone-2", "GatewayRefused")?;
    assert!(message.contains("edge-0 refused the rules (no room)"));
    let ue = current_ue(&lab, "phone-2")?;
    assert_eq!(ue.established("internet"), Some(&before));
    until_tunnels(&lab, "east-0", 2)?;
    assert_perfect(streams)?;
    Ok(())
}
