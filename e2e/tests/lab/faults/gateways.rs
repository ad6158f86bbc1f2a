//! A gateway's process ends, and another takes its place.

use anyhow::Result;
use baton_crds::{Engine, SessionStatus};
use baton_e2e::{
    eventually,
    lab::{ENGINEERING, INTERNET, Lab, engine},
    traffic::ping,
    wait_for,
    web::Download,
};
use nix::sys::signal::Signal;

use super::{
    probe::Probe,
    streams::{assert_no_outage, finish_streams, start_streams},
    timing::{NO_FALLBACKS, REACTION, READMISSION},
    waits::{start_missing_gateways, until_gateways_show, until_online},
};
use crate::support::{
    setup::{campus, use_routed_egress},
    status::{read_log, ue_address, until_metric_is, until_pool_warns, until_settled_session},
    usage::{expected_usage, total, until_records},
};

#[test]
fn a_killed_gateways_fast_path_forwards_on_and_its_successor_adopts_everything() -> Result<()> {
    let lab = Lab::campus(NO_FALLBACKS)?;
    let has_fast_path = engine() != Engine::UserSpace;
    lab.serve(INTERNET)?;
    let before = lab.settled("phone-1")?;
    let counted_flow = lab.open_udp_flow("phone-2", INTERNET)?;
    let mut download = Download::start(&lab.host("phone-1"), INTERNET)?;
    let streams = start_streams(&lab, "phone-1", INTERNET)?;

    let mut exchanged_sizes = Vec::new();
    for size in [100, 200] {
        download.advance(200_000)?;
        let probe = Probe::start(&lab, "phone-1")?;
        lab.kill("east-0");
        if has_fast_path {
            counted_flow.exchange(&vec![0; size])?;
            exchanged_sizes.push(size as u64);
            download.advance(200_000)?;
        }

        // In user space the outage lasts until the next process has read its checkpoint.
        lab.revive("east-0");
        let deadline = start_missing_gateways(&lab)? + REACTION;
        until_metric_is(&lab, "east-0", "_connected", 1)?;
        // The flow's sockets are connected, so this passes only through the same NAT binding.
        counted_flow.exchange(&[0; 7])?;
        exchanged_sizes.push(7);
        probe.assert_recovered_by("gateway killed", deadline)?;
    }
    download.finish()?;
    if has_fast_path {
        assert_no_outage("gateway killed twice", streams)?;
    } else {
        finish_streams("gateway killed twice", streams)?;
    }

    // The anchor has the same TEIDs, and has counted what crossed it while no process ran.
    let after = lab.settled("phone-1")?;
    assert_eq!(after.serving.hops.last(), before.serving.hops.last());
    lab.apiserver.kubectl("delete ue phone-2")?;
    let records = until_records(&lab, "phone-2", |records| !records.is_empty())?;
    assert_eq!(total(&records, "core"), expected_usage(1, &exchanged_sizes));
    Ok(())
}

#[test]
fn with_no_operator_a_gateway_starts_from_its_checkpoint_unless_that_is_damaged() -> Result<()> {
    let mut lab = campus()?;
    let _counted_flow = lab.open_udp_flow("phone-2", INTERNET)?;
    let streams = start_streams(&lab, "phone-1", INTERNET)?;
    let office_streams = start_streams(&lab, "phone-1", ENGINEERING)?;
    let probe = Probe::start(&lab, "phone-1")?;
    lab.operators[0].kill();
    until_metric_is(&lab, "east-0", "_connected", 0)?;

    // A clean stop leaves nothing in the kernel, and closes usage records that no operator takes.
    // The first signal begins a drain, and the second ends it.
    lab.signal("east-0", Signal::SIGTERM)?;
    wait_for(|| Ok(read_log(&lab, "east-0")?.contains("draining")))?;
    let exit = lab.process("east-0", |process| process.terminate())?;
    assert!(exit.success());

    // The next process forwards as soon as it is ready.
    let deadline = start_missing_gateways(&lab)? + REACTION;
    eventually(|| lab.fetch("east-0", "/readyz"))?;
    ping(&lab.host("phone-1"), INTERNET)?;
    probe.assert_recovered_by("restart with no operator", deadline)?;
    finish_streams("restart with no operator, for an open flow", streams)?;
    assert_no_outage("restart with no operator, to the office", office_streams)?;

    // A gateway with a damaged checkpoint runs, but is not ready until an operator gives it rules.
    lab.kill("west-0");
    let mut checkpoint = std::fs::read(lab.checkpoint("west-0"))?;
    checkpoint[40] ^= 1;
    std::fs::write(lab.checkpoint("west-0"), checkpoint)?;
    lab.revive("west-0");
    eventually(|| lab.fetch("west-0", "/healthz"))?;
    assert!(lab.fetch("west-0", "/readyz").is_err());
    lab.restart_operator()?;
    until_pool_warns(&lab, "west", "checkpoint: it is damaged")?;

    // The records that east-0 closed as it stopped reach the new operator.
    until_records(&lab, "phone-2", |records| {
        total(records, "core") == expected_usage(1, &[])
    })?;
    lab.hand_over("phone-1", "enb-west")?;
    ping(&lab.host("phone-1"), INTERNET)
}

#[test]
fn a_gateway_that_comes_back_at_a_new_address_has_its_sessions_again() -> Result<()> {
    let lab = Lab::campus(NO_FALLBACKS)?;
    use_routed_egress(&lab, "Relay")?;
    let before = lab.hand_over("phone-2", "enb-west")?;

    // The relay is not on phone-1's path. The anchor is.
    let bystander = start_streams(&lab, "phone-1", INTERNET)?;
    replace_pod(&lab, &before, 0)?;
    assert_no_outage("another phone's relay replaced", bystander)?;
    replace_pod(&lab, &before, 1)?;

    let after = lab.settled("phone-2")?;
    assert_eq!(ue_address(&after), ue_address(&before));
    assert_eq!(after.serving.uplink.teid, before.serving.uplink.teid);
    let relay_address = after.serving.uplink.address.to_string();
    until_gateways_show(&lab, "west", "address", &relay_address)
}

/// Replaces the pod of the gateway at one hop of phone-2's `session`, and checks the recovery.
fn replace_pod(lab: &Lab, session: &SessionStatus, hop_index: usize) -> Result<()> {
    let old_hop = &session.serving.hops[hop_index];
    let fault = format!("pod of {} replaced", old_hop.gateway);
    let streams = start_streams(lab, "phone-2", INTERNET)?;
    let probe = Probe::start(lab, "phone-2")?;

    lab.replace(&old_hop.gateway.0)?;
    let deadline = start_missing_gateways(lab)? + READMISSION + REACTION;
    until_settled_session(lab, "phone-2", "readdressed", |session| {
        session.serving.hops[hop_index].address != old_hop.address
    })?;
    until_online(lab, "phone-2", INTERNET)?;
    probe.assert_recovered_by(&fault, deadline)?;
    finish_streams(&format!("{fault}, for an open flow"), streams)?;
    Ok(())
}
