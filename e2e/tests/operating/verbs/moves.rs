//! Tests `move` and `drain`, the verbs that move sessions.

use std::fs::{self, File};

use anyhow::{Context, Result};
use baton_e2e::{
    eventually,
    handover_load::LONG_TIMEOUTS,
    lab::{INTERNET, Lab},
    plugin::PluginOutput,
    process::Process,
    program, wait_for,
};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{campus, object};

#[test]
fn move_and_drain_wait_until_it_is_done_and_lose_nothing() -> Result<()> {
    let lab = Lab::campus(LONG_TIMEOUTS)?;
    let streams = lab.open_udp_flow("phone-1", INTERNET)?.stream(500)?;
    check_prepared_move(&lab)?;
    check_failed_moves_are_taken_back(&lab)?;
    check_idle_move(&lab)?;
    check_drain_and_undo(&lab)?;
    assert!(streams.finish()?.iter().all(|tally| tally.is_perfect()));

    check_released_sessions(&lab)?;
    check_drain_arguments(&lab)
}

/// Creates one of Baton's objects.
fn create(lab: &Lab, kind: &str, name: &str, spec: Value) -> Result<()> {
    lab.apply(&object(kind, name, spec).to_string())
}

/// Checks that a connected UE is moved in two steps, and that its new path is printed.
fn check_prepared_move(lab: &Lab) -> Result<()> {
    lab.apiserver.baton("move phone-1 enb-west")?.assert_prints(
        0,
        &[
            "Prepared",
            "moved from enb-east to enb-west in",
            "west-0 (Relay)",
        ],
    );
    Ok(())
}

/// Checks that UEs stay where they are if the target does not exist, or no pool serves it.
fn check_failed_moves_are_taken_back(lab: &Lab) -> Result<()> {
    let apiserver = &lab.apiserver;
    let to_unknown = apiserver.baton("move phone-1 enb-nowhere")?;
    to_unknown.assert_prints(2, &["no BaseStation enb-nowhere"]);

    let unserved = json!({"address": "198.18.0.98", "trackingArea": 9});
    create(lab, "BaseStation", "enb-lone", unserved)?;
    eventually(|| {
        apiserver.kubectl("wait basestation/enb-lone --for=condition=Accepted --timeout=0")
    })?;
    let prepared = apiserver.baton("move phone-1 enb-lone")?;
    prepared.assert_prints(1, &["NoServingPool", "Cancelled"]);
    let one_step = apiserver.baton("move phone-2 enb-lone --one-step")?;
    one_step.assert_prints(1, &["NoServingPool", "Undone"]);
    assert_eq!(lab.settled("phone-2")?.serving.base_station.0, "enb-east");
    assert_eq!(lab.settled("phone-1")?.serving.base_station.0, "enb-west");
    Ok(())
}

/// Checks that an idle UE can be moved.
fn check_idle_move(lab: &Lab) -> Result<()> {
    lab.edit_attachment("phone-2", json!({"state": "Idle"}))?;
    lab.settled("phone-2")?;
    let moved = lab.apiserver.baton("move phone-2 enb-west")?;
    moved.assert_prints(0, &["moved from enb-east to enb-west"]);
    Ok(())
}

/// Checks that draining a relay moves its session to a sibling, and that `--undo` reverses a drain.
fn check_drain_and_undo(lab: &Lab) -> Result<()> {
    let apiserver = &lab.apiserver;
    lab.patch("gatewaypool/west", json!({"spec": {"replicas": 2}}))?;
    lab.pools_ready()?;
    let drained = apiserver.baton("drain west-0 -o json")?;
    let report = drained.assert_prints(0, &[]).json()?;
    assert_eq!(report["gateways"][0]["state"], "Drained");
    assert_eq!(lab.settled("phone-1")?.serving.hops[0].gateway.0, "west-1");

    let undone = apiserver.baton("drain west-0 --undo")?;
    undone.assert_prints(0, &["back in service"]);
    let states = apiserver.kubectl("get gatewaypool west -o jsonpath={..state}")?;
    assert_eq!(states, "Serving Serving");
    Ok(())
}

/// Checks that a move names the sessions that it releases, and asks only on a terminal.
fn check_released_sessions(lab: &Lab) -> Result<()> {
    let gnb = json!({"address": "198.18.0.97", "trackingArea": 1, "system": "5GS"});
    create(lab, "BaseStation", "gnb-east", gnb)?;
    let till = json!({
        "imsi": "001010000000077",
        "sessions": [
            {"name": "web", "dataNetwork": "internet", "continuity": "Reanchor"},
            {"name": "fixed", "dataNetwork": "internet", "transferable": false},
        ],
        "attachment": {"baseStation": "enb-east", "state": "Idle"},
    });
    create(lab, "UserEquipment", "till", till)?;
    let before = lab.until("till", "programmed", |ue| ue.is_programmed())?;

    let declined = move_on_terminal(lab, "till gnb-east", "n\n")?;
    declined.assert_prints(1, &["releases session fixed", "[y/N]", "not confirmed"]);
    assert!(!declined.stdout.contains("session web"), "{declined:?}");
    let after = lab.until("till", "there", |_| true)?;
    assert_eq!(after.metadata.generation, before.metadata.generation);

    let confirmed = move_on_terminal(lab, "till enb-west", "y\n")?;
    confirmed.assert_prints(0, &["[y/N]", "Released session web", "new address"]);
    let unasked = move_on_terminal(lab, "till enb-east --yes", "")?;
    unasked.assert_prints(0, &["Released session web"]);
    assert!(!unasked.stdout.contains("[y/N]"), "{unasked:?}");

    let scripted = lab.apiserver.baton("move till gnb-east -o json")?;
    let address = before
        .established("fixed")
        .context("no session")?
        .serving
        .ipv4;
    assert_eq!(
        scripted.assert_prints(0, &[]).json()?["released"],
        json!([{
            "name": "fixed",
            "dataNetwork": "internet",
            "ipv4": address,
            "ipv6": null,
            "reason": "NotTransferable",
        }])
    );
    Ok(())
}

/// Runs `move` in a pseudo-terminal, at which the user types `typed`.
fn move_on_terminal(lab: &Lab, arguments: &str, typed: &str) -> Result<PluginOutput> {
    let input = lab.apiserver.scratch.path().join("typed");
    fs::write(&input, typed)?;
    let command = format!("{} move {arguments}", program("kubectl-baton")?.display());
    let mut script = lab.apiserver.command("script");
    script
        .args(["-qec", &command, "/dev/null"])
        .stdin(File::open(input)?);
    PluginOutput::run(&mut script)
}

/// Checks which gateways a name stands for, and a drain that cannot end.
fn check_drain_arguments(lab: &Lab) -> Result<()> {
    let apiserver = &lab.apiserver;
    let misspelt = apiserver.baton("drain west-o --undo")?;
    misspelt.assert_prints(2, &["no gateway or GatewayPool west-o"]);

    // This pool's name looks like that of a gateway of `west`.
    let spec = json!({"drain": ["west-end-0"]});
    create(lab, "GatewayPool", "west-end", spec)?;
    let whole_pool = apiserver.baton("drain west-end --undo")?;
    whole_pool.assert_prints(0, &["west-end-0: back in service"]);

    let only_anchor = apiserver.baton("drain east --timeout 1s")?;
    only_anchor.assert_prints(1, &["nowhere to go", "not drained"]);

    lab.patch("gatewaypool/east", json!({"spec": {"drain": ["north-0"]}}))?;
    let only_listed = apiserver.baton("drain north-0")?;
    only_listed.assert_prints(2, &["no gateway or GatewayPool north-0"]);
    Ok(())
}

#[test]
fn a_move_that_is_cut_short_leaves_nothing_behind() -> Result<()> {
    // With no operator, each move waits at its first step.
    let mut lab = campus()?;
    lab.stop_simulator()?;
    lab.operators[0].kill();

    let before = attachment(&lab)?;
    for flags in ["", "--one-step"] {
        let mut plugin = start_move(&lab, flags)?;
        plugin.signal(Signal::SIGINT)?;
        assert_eq!(exit_code(plugin)?, Some(1));
        assert_eq!(attachment(&lab)?, before);
    }

    // A UE that detaches during its move must not be attached again when the move is taken back.
    let plugin = start_move(&lab, "--one-step")?;
    lab.edit("phone-2", json!({"spec": {"attachment": null}}))?;
    lab.restart_operator()?;
    assert_eq!(exit_code(plugin)?, Some(1));
    assert_eq!(attachment(&lab)?, Value::Null);
    Ok(())
}

/// The attachment that phone-2 has now.
fn attachment(lab: &Lab) -> Result<Value> {
    let ue = lab.until("phone-2", "there", |_| true)?;
    Ok(json!(ue.spec.attachment))
}

/// Starts to move phone-2, and returns once the plugin has made its first edit.
fn start_move(lab: &Lab, flags: &str) -> Result<Process> {
    let before = attachment(lab)?;
    let arguments = format!("move phone-2 enb-west --timeout 1m {flags}");
    let command = lab.apiserver.baton_command(&arguments)?;
    let plugin = Process::start(command, &lab.apiserver.log("move"))?;
    wait_for(|| Ok(attachment(lab)? != before))?;
    Ok(plugin)
}

/// Waits for a process to exit.
fn exit_code(mut process: Process) -> Result<Option<i32>> {
    let status = eventually(|| process.exit_status().context("it runs on"))?;
    Ok(status.code())
}
