use super::*;

/// Kills the operator when it has sent this many updates and awaits an answer from `slow`.
fn kill_while_waiting(
    lab: &mut Lab,
    slow: &str,
    updates: u64,
    edit: impl FnOnce(&Lab) -> Result<()>,
) -> Result<()> {
    lab.leader(4)?;
    let before = lab.metric("operator", "updates_total")?;
    lab.signal(slow, Signal::SIGSTOP)?;
    edit(lab)?;
    lab.until_metric("operator", "updates_total", |now| now >= before + updates)?;
    lab.operators[0].kill();
    lab.signal(slow, Signal::SIGCONT)
}

#[test]
fn an_operator_that_is_killed_at_any_step_costs_no_packet_and_gives_nothing_twice() -> Result<()> {
    let mut lab = Lab::campus(LONG_TIMEOUTS)?;
    scale(&lab, "west", json!({"replicas": 2}))?;
    let streams = [
        stream(&lab, "phone-1", INTERNET)?,
        stream(&lab, "phone-2", INTERNET)?,
    ];
    kill_while_waiting(&mut lab, "east-0", 1, |lab| {
        lab.apply(&phone(3, "enb-east", json!({})))
    })?;
    lab.apply(&phone(4, "enb-east", json!({})))?;
    lab.restart_operator()?;
    lab.settled("phone-3").and(lab.settled("phone-4"))?;

    kill_while_waiting(&mut lab, "west-0", 1, |lab| {
        lab.edit_attachment("phone-2", json!({"target": "enb-west"}))
            .map(drop)
    })?;
    lab.restart_operator()?;
    lab.prepare("phone-2", "enb-west")?;
    let commit = json!({"baseStation": "enb-west", "target": null});
    kill_while_waiting(&mut lab, "east-0", 1, |lab| {
        lab.edit_attachment("phone-2", commit).map(drop)
    })?;
    lab.restart_operator()?;
    let relay = lab.settled("phone-2")?.serving.hops[0].gateway.0.clone();

    // The anchor turns to a relay that no status shows, and the new operator reaches that relay first.
    let sibling = if relay == "west-0" {
        "west-1"
    } else {
        "west-0"
    };
    until_tunnels(&lab, sibling, 0)?;
    kill_while_waiting(&mut lab, "east-0", 2, |lab| {
        lab.patch("gatewaypool/west", json!({"spec": {"drain": [relay]}}))
    })?;
    let blockade = lab.block("east-0", "tcp dport 7443")?;
    lab.until_metric(sibling, "_connected", |connected| connected == 0)?;
    lab.restart_operator()?;
    lab.until_metric(sibling, "_connected", |connected| connected == 1)?;
    drop(blockade);
    until_path(&lab, "phone-2", &format!("{sibling}:Relay east-0:Anchor"))?;

    for streams in streams {
        assert_eq!(outage("operator killed", streams)?, NONE);
    }
    let held = lab
        .apiserver
        .kubectl("get ue -o jsonpath={..ipv4}{'\\t'}{..uplinkTeid}{'\\t'}{..downlinkTeid}")?;
    let held = Vec::from_iter(held.split_whitespace());
    assert_eq!(
        (
            held.len(),
            std::collections::BTreeSet::from_iter(&held).len()
        ),
        (12, 12),
        "{held:?}"
    );
    Ok(())
}

/// Signals the leader. Returns its seat, and how long the standby took to have every gateway.
fn depose(lab: &mut Lab, signal: Signal) -> Result<(usize, Duration)> {
    let old = lab.leader(3)?;
    let standby = ([127, 0, 0, 1], 9091 - old as u16).into();
    eventually(|| {
        web::fetch(
            &lab.host("core"),
            standby,
            "/readyz",
            baton_e2e::WAIT_TIMEOUT,
        )
    })?;
    let began = Instant::now();
    lab.operators[old].signal(signal)?;
    wait_for(|| Ok(lab.leader(3)? != old))?;
    println!("takeover after {signal}: {:?}", began.elapsed());
    Ok((old, began.elapsed()))
}

#[test]
fn after_a_clean_stop_the_standby_serves_in_time() -> Result<()> {
    let mut lab = Lab::campus(Options {
        standby: true,
        ..LONG_TIMEOUTS
    })?;
    let streams = stream(&lab, "phone-1", INTERNET)?;
    assert!(depose(&mut lab, Signal::SIGTERM)?.1 < Duration::from_secs(2));
    lab.hand_over("phone-1", "enb-west")?;
    assert_eq!(outage("leader stopped", streams)?, NONE);
    Ok(())
}

#[test]
fn a_standby_replaces_a_killed_or_frozen_leader_which_changes_nothing_if_it_wakes() -> Result<()> {
    let mut lab = Lab::campus(Options {
        standby: true,
        ..LONG_TIMEOUTS
    })?;
    let streams = stream(&lab, "phone-1", INTERNET)?;
    let (killed, first) = depose(&mut lab, Signal::SIGKILL)?;
    lab.restart_operator_at(killed)?;
    let (frozen, second) = depose(&mut lab, Signal::SIGSTOP)?;
    assert!(first.max(second) < Duration::from_secs(15));
    // The frozen one has these edits waiting in its watches, and would plan them otherwise.
    lab.hand_over("phone-1", "enb-west")?;
    lab.apply(&phone(3, "enb-east", json!({})))
        .and_then(|()| lab.settled("phone-3"))?;
    let versions = |lab: &Lab| {
        lab.apiserver
            .kubectl("get ue,secrets -o jsonpath={.items[*].metadata.resourceVersion}")
    };
    let before = versions(&lab)?;
    lab.operators[frozen].signal(Signal::SIGCONT)?;
    assert!(!eventually(|| lab.operators[frozen].exit().context("it still runs"))?.success());
    assert_eq!((versions(&lab)?, lab.leader(3)?), (before, killed));
    assert_eq!(outage("leader lost", streams)?, NONE);
    Ok(())
}

#[test]
fn forwarding_goes_on_while_the_api_server_has_no_etcd() -> Result<()> {
    let lab = Lab::campus(LONG_TIMEOUTS)?;
    let streams = stream(&lab, "phone-1", INTERNET)?;
    lab.apiserver
        .without_etcd(|| lab.until_metric("operator", "_leader", |leads| leads == 0))?;
    lab.apiserver.kubectl("delete ue phone-2")?;
    until_tunnels(&lab, "east-0", 1)?;
    lab.hand_over("phone-1", "enb-west")?;
    assert_eq!(outage("etcd down", streams)?, NONE);
    Ok(())
}

#[test]
fn a_deletion_is_not_missed_when_the_api_is_down_and_the_watches_expire() -> Result<()> {
    let mut lab = Lab::campus(LONG_TIMEOUTS)?;
    let streams = stream(&lab, "phone-1", INTERNET)?;
    let apiserver = lab.apiserver.clone();
    apiserver.without_api(|| {
        lab.until_metric("operator", "_leader", |leads| leads == 0)?;
        lab.operators[0].signal(Signal::SIGSTOP)
    })?;
    lab.apiserver.kubectl("delete ue phone-2")?;
    apiserver.without_api(|| lab.operators[0].signal(Signal::SIGCONT))?;
    until_tunnels(&lab, "east-0", 1)?;
    lab.hand_over("phone-1", "enb-west")?;
    assert!(
        std::fs::read_to_string(lab.apiserver.log("operator-default"))?
            .contains("too old resource version")
    );
    assert_eq!(outage("API down", streams)?, NONE);
    Ok(())
}

#[test]
fn a_lost_control_stream_moves_nothing_and_the_gateway_catches_up() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--failover-after=1s", "--grace=1s"],
        ..LONG_TIMEOUTS
    })?;
    let before = [
        lab.hand_over("phone-1", "enb-west")?,
        lab.hand_over("phone-2", "enb-west")?,
    ];
    scale(&lab, "west", json!({"replicas": 2})).and(scale(&lab, "east", json!({"replicas": 2})))?;
    let streams = stream(&lab, "phone-1", INTERNET)?;
    let blockades = [
        lab.block("west-0", "tcp dport 7443")?,
        lab.block("east-0", "tcp dport 7443")?,
    ];
    lab.apiserver.kubectl("delete ue phone-2")?;
    until_column(&lab, "west", "ready", "false true").and(until_column(
        &lab,
        "east",
        "ready",
        "false true",
    ))?;
    drop(blockades);
    until_tunnels(&lab, "west-0", 2).and(until_tunnels(&lab, "east-0", 1))?;
    assert_eq!(lab.settled("phone-1")?, before[0]);
    assert_eq!(outage("gRPC cut", streams)?, NONE);
    Ok(())
}
