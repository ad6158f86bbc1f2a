use nix::sys::signal::Signal;

use super::*;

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
            assert_eq!(
                (&*hops(&session.serving), address(&session)),
                (path, address(&home))
            );
            download.advance(200_000)?;
        }
    }
    download.finish()?;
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
    let udp_flow = lab.open_udp_flow("phone-1", INTERNET)?;
    let prepared = lab.prepare("phone-1", "enb-west")?;
    assert_eq!(hops(&prepared.serving), "office-0:Local east-0:Anchor");
    let target = prepared.target.context("no target")?;
    assert_eq!(hops(&target.path), "west-0:Relay east-0:Anchor");
    let way = target
        .forwarding_path
        .iter()
        .map(|hop| hop.gateway.to_string());
    assert_eq!(Vec::from_iter(way), ["office-0", "east-0", "west-0"]);
    udp_flow.exchange(b"still on the old path")?;

    // With the operator held, the phone moves and downlink still goes to the old base station.
    lab.operators[0].signal(Signal::SIGSTOP)?;
    lab.edit_attachment(
        "phone-1",
        json!({"baseStation": "enb-west", "target": null}),
    )?;
    lab.until_metric("simulator", r#"{procedure="handover"}"#, |count| count == 1)?;
    udp_flow.server.send(b"forwarded")?;
    assert_eq!(traffic::receive(&udp_flow.phone)?, b"forwarded");
    assert_eq!(lab.metric("west-0", r#"{outcome="sent_downlink"}"#)?, 1);

    lab.operators[0].signal(Signal::SIGCONT)?;
    assert_eq!(lab.settled("phone-1")?.serving.uplink, target.path.uplink);
    lab.until_metric("west-0", r#"{outcome="end_marker"}"#, |count| count == 1)?;
    udp_flow.exchange(b"on the new path")
}

#[test]
fn cancelling_or_a_silent_gateway_undoes_a_handover() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--ack-timeout=2s"],
        ..Options::default()
    })?;
    let (before, streams) = (
        lab.settled("phone-2")?,
        lab.open_udp_flow("phone-2", INTERNET)?.stream(200)?,
    );
    let undone = || {
        lab.edit_attachment("phone-2", json!({"target": null}))?;
        assert_eq!(lab.settled("phone-2")?, before);
        until_tunnels(&lab, "west-0", 0).and(until_tunnels(&lab, "east-0", 2))
    };
    lab.prepare("phone-2", "enb-west")?;
    assert!(lab.metric("west-0", "_tunnels")? > 0);
    undone()?;

    let blockade = lab.block("west-0", "tcp dport 7443")?;
    lab.edit_attachment("phone-2", json!({"target": "enb-west"}))?;
    assert!(lab.refused("phone-2", "GatewaySilent")?.contains("west-0"));
    assert_eq!(
        lab.until("phone-2", "there", |_| true)?
            .established("internet"),
        Some(&before)
    );
    drop(blockade);
    undone()?;
    assert!(
        streams
            .finish()?
            .iter()
            .all(traffic::StreamCounts::is_perfect)
    );
    Ok(())
}

#[test]
fn a_refusing_gateway_undoes_a_handover() -> Result<()> {
    let lab = Lab::campus(Options {
        stations: &["enb-edge"],
        ..Options::default()
    })?;
    let pool = json!({
        "network": {"mode": "External"},
        "serviceArea": {"trackingAreas": [7]},
        "links": [{"pool": "east"}],
    });
    lab.apply(&object("GatewayPool", "edge", pool))?;
    lab.apply(&object(
        "BaseStation",
        "enb-edge",
        json!({"address": "198.18.0.13", "trackingArea": 7}),
    ))?;
    let mut gateway = control::fake_gateway(
        &lab,
        &lab.apiserver.credentials("default", "edge-0")?,
        [198, 18, 0, 98],
    )?;
    lab.apiserver
        .runtime
        .spawn(async move { while gateway.refuse_next().await.is_ok() {} });
    lab.pools_ready()?;

    let (before, streams) = (
        lab.settled("phone-2")?,
        lab.open_udp_flow("phone-2", INTERNET)?.stream(200)?,
    );
    lab.edit_attachment("phone-2", json!({"target": "enb-edge"}))?;
    assert!(
        lab.refused("phone-2", "GatewayRefused")?
            .contains("edge-0 refused the rules (no room)")
    );
    assert_eq!(
        lab.until("phone-2", "there", |_| true)?
            .established("internet"),
        Some(&before)
    );
    until_tunnels(&lab, "east-0", 2)?;
    assert!(
        streams
            .finish()?
            .iter()
            .all(traffic::StreamCounts::is_perfect)
    );
    Ok(())
}
