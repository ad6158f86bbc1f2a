//! The control plane fails: an operator, the API server, or the stream to a gateway.

use std::{
    collections::BTreeSet,
    net::{Ipv4Addr, SocketAddr},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use baton_e2e::{
    WAIT_TIMEOUT, eventually,
    handover_load::LONG_TIMEOUTS,
    lab::{INTERNET, Lab, Options},
    wait_for, web,
};
use nix::sys::signal::Signal;
use serde_json::json;

use super::{
    streams::{assert_no_outage, start_streams},
    waits::until_gateways_show,
};
use crate::support::{
    setup::{CONTROL_STREAM, add_phone, edit_pool, patch_spec},
    status::{read_log, until_metric_is, until_path, until_tunnels},
};

/// A lab with a second operator.
const WITH_STANDBY: Options = Options {
    standby: true,
    ..LONG_TIMEOUTS
};

/// How long a standby may take to have every gateway, when the leader gave up its Lease.
const CLEAN_TAKEOVER: Duration = Duration::from_secs(2);
/// How long a standby may take to have every gateway, when it must wait out a challenge of 10 s.
const FORCED_TAKEOVER: Duration = Duration::from_secs(15);

#[test]
fn an_operator_that_is_killed_at_any_step_costs_no_packet_and_gives_nothing_twice() -> Result<()> {
    let mut lab = Lab::campus(LONG_TIMEOUTS)?;
    edit_pool(&lab, "west", json!({"replicas": 2}))?;
    let all_streams = [
        start_streams(&lab, "phone-1", INTERNET)?,
        start_streams(&lab, "phone-2", INTERNET)?,
    ];

    // It is killed during an attach, and another phone attaches while no operator runs.
    kill_operator_during(&mut lab, "east-0", 1, |lab| {
        add_phone(lab, 3, "enb-east", json!({}))
    })?;
    add_phone(&lab, 4, "enb-east", json!({}))?;
    lab.restart_operator()?;
    lab.settled("phone-3")?;
    lab.settled("phone-4")?;

    // It is killed while it prepares a handover.
    kill_operator_during(&mut lab, "west-0", 1, |lab| {
        lab.edit_attachment("phone-2", json!({"target": "enb-west"}))
    })?;
    lab.restart_operator()?;
    lab.prepare("phone-2", "enb-west")?;

    // It is killed while it switches the path.
    kill_operator_during(&mut lab, "east-0", 1, |lab| {
        let arrival = json!({"baseStation": "enb-west", "target": null});
        lab.edit_attachment("phone-2", arrival)
    })?;
    lab.restart_operator()?;
    let relay = lab.settled("phone-2")?.serving.hops[0].gateway.0.clone();

    // It is killed during a drain. The anchor then turns to a relay that no status shows, and the
    // new operator reaches that relay before it reaches the anchor.
    let sibling = if relay == "west-0" {
        "west-1"
    } else {
        "west-0"
    };
    until_tunnels(&lab, sibling, 0)?;
    kill_operator_during(&mut lab, "east-0", 2, |lab| {
        patch_spec(lab, "gatewaypool/west", json!({"drain": [relay]}))
    })?;
    let cut = lab.block("east-0", CONTROL_STREAM)?;
    until_metric_is(&lab, sibling, "_connected", 0)?;
    lab.restart_operator()?;
    until_metric_is(&lab, sibling, "_connected", 1)?;
    drop(cut);
    until_path(&lab, "phone-2", &format!("{sibling}:Relay east-0:Anchor"))?;

    for streams in all_streams {
        assert_no_outage("operator killed", streams)?;
    }
    let addresses_and_teids = lab
        .apiserver
        .kubectl("get ue -o jsonpath={..ipv4}{'\\t'}{..uplinkTeid}{'\\t'}{..downlinkTeid}")?;
    let allocated: Vec<_> = addresses_and_teids.split_whitespace().collect();
    let distinct: BTreeSet<_> = allocated.iter().collect();
    assert_eq!(allocated.len(), 12, "{allocated:?}");
    assert_eq!(distinct.len(), 12, "{allocated:?}");
    Ok(())
}

/// Makes an edit, and kills the operator in the middle of the procedure that follows.
///
/// `frozen_gateway` acknowledges nothing meanwhile, so the operator stops after it has sent
/// `updates` updates.
fn kill_operator_during<T>(
    lab: &mut Lab,
    frozen_gateway: &str,
    updates: u64,
    edit: impl FnOnce(&Lab) -> Result<T>,
) -> Result<()> {
    lab.leader(4)?;
    let before = lab.metric("operator", "updates_total")?;
    lab.signal(frozen_gateway, Signal::SIGSTOP)?;
    edit(lab)?;
    lab.wait_for_metric("operator", "updates_total", |now| now >= before + updates)?;
    lab.operators[0].kill();
    lab.signal(frozen_gateway, Signal::SIGCONT)
}

#[test]
fn after_a_clean_stop_the_standby_serves_in_time() -> Result<()> {
    let mut lab = Lab::campus(WITH_STANDBY)?;
    let streams = start_streams(&lab, "phone-1", INTERNET)?;
    let takeover = signal_leader(&mut lab, Signal::SIGTERM)?;
    assert!(takeover.duration < CLEAN_TAKEOVER);
    lab.hand_over("phone-1", "enb-west")?;
    assert_no_outage("leader stopped", streams)
}

#[test]
fn a_standby_replaces_a_killed_or_frozen_leader_which_changes_nothing_if_it_wakes() -> Result<()> {
    let mut lab = Lab::campus(WITH_STANDBY)?;
    let streams = start_streams(&lab, "phone-1", INTERNET)?;
    let after_kill = signal_leader(&mut lab, Signal::SIGKILL)?;
    assert!(after_kill.duration < FORCED_TAKEOVER);
    let restarted = after_kill.old_leader;
    lab.restart_operator_at(restarted)?;
    let after_freeze = signal_leader(&mut lab, Signal::SIGSTOP)?;
    assert!(after_freeze.duration < FORCED_TAKEOVER);
    let frozen = after_freeze.old_leader;

    // The frozen operator has these edits waiting in its watches, and would plan them differently.
    lab.hand_over("phone-1", "enb-west")?;
    add_phone(&lab, 3, "enb-east", json!({}))?;
    lab.settled("phone-3")?;

    // When it wakes, it exits with an error and has written nothing.
    let get_versions = "get ue,secrets -o jsonpath={.items[*].metadata.resourceVersion}";
    let versions_before = lab.apiserver.kubectl(get_versions)?;
    lab.operators[frozen].signal(Signal::SIGCONT)?;
    let exit = eventually(|| lab.operators[frozen].exit_status().context("it still runs"))?;
    assert!(!exit.success());
    assert_eq!(lab.apiserver.kubectl(get_versions)?, versions_before);
    assert_eq!(lab.leader(3)?, restarted);
    assert_no_outage("leader lost", streams)
}

/// A change of leader.
struct Takeover {
    /// The old leader's index in `Lab::operators`.
    old_leader: usize,
    /// How long the standby took to have every gateway.
    duration: Duration,
}

/// Sends the leader a signal once the standby is ready, and waits until the standby has taken over.
fn signal_leader(lab: &mut Lab, signal: Signal) -> Result<Takeover> {
    let old_leader = lab.leader(3)?;
    let standby_port = if old_leader == 0 { 9091 } else { 9090 };
    let standby = SocketAddr::from((Ipv4Addr::LOCALHOST, standby_port));
    eventually(|| web::fetch(&lab.host("core"), standby, "/readyz", WAIT_TIMEOUT))?;

    let began = Instant::now();
    lab.operators[old_leader].signal(signal)?;
    wait_for(|| Ok(lab.leader(3)? != old_leader))?;
    let duration = began.elapsed();
    println!("takeover after {signal}: {duration:?}");
    Ok(Takeover {
        old_leader,
        duration,
    })
}

#[test]
fn forwarding_goes_on_while_the_api_server_has_no_etcd() -> Result<()> {
    let lab = Lab::campus(LONG_TIMEOUTS)?;
    let streams = start_streams(&lab, "phone-1", INTERNET)?;
    lab.apiserver
        .without_etcd(|| until_metric_is(&lab, "operator", "_leader", 0))?;

    // With etcd back, the operator leads again.
    lab.apiserver.kubectl("delete ue phone-2")?;
    until_tunnels(&lab, "east-0", 1)?;
    lab.hand_over("phone-1", "enb-west")?;
    assert_no_outage("etcd down", streams)
}

#[test]
fn a_deletion_is_not_missed_when_the_api_is_down_and_the_watches_expire() -> Result<()> {
    let mut lab = Lab::campus(LONG_TIMEOUTS)?;
    let streams = start_streams(&lab, "phone-1", INTERNET)?;

    // A UE is deleted while the operator is frozen. The API server then restarts once more, so no
    // watch can be resumed from before the deletion.
    let apiserver = lab.apiserver.clone();
    apiserver.without_api(|| {
        until_metric_is(&lab, "operator", "_leader", 0)?;
        lab.operators[0].signal(Signal::SIGSTOP)
    })?;
    apiserver.kubectl("delete ue phone-2")?;
    apiserver.without_api(|| lab.operators[0].signal(Signal::SIGCONT))?;

    until_tunnels(&lab, "east-0", 1)?;
    lab.hand_over("phone-1", "enb-west")?;
    assert!(read_log(&lab, "operator-default")?.contains("too old resource version"));
    assert_no_outage("API down", streams)
}

#[test]
fn a_lost_control_stream_moves_nothing_and_the_gateway_catches_up() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--failover-after=1s", "--grace=1s"],
        ..LONG_TIMEOUTS
    })?;
    let before = lab.hand_over("phone-1", "enb-west")?;
    lab.hand_over("phone-2", "enb-west")?;
    edit_pool(&lab, "west", json!({"replicas": 2}))?;
    edit_pool(&lab, "east", json!({"replicas": 2}))?;
    let streams = start_streams(&lab, "phone-1", INTERNET)?;

    // The relay and the anchor both lose the operator, and miss a deletion.
    let cuts = [
        lab.block("west-0", CONTROL_STREAM)?,
        lab.block("east-0", CONTROL_STREAM)?,
    ];
    lab.apiserver.kubectl("delete ue phone-2")?;
    until_gateways_show(&lab, "west", "ready", "false true")?;
    until_gateways_show(&lab, "east", "ready", "false true")?;

    drop(cuts);
    until_tunnels(&lab, "west-0", 2)?;
    until_tunnels(&lab, "east-0", 1)?;
    assert_eq!(lab.settled("phone-1")?, before);
    assert_no_outage("gRPC cut", streams)
}
