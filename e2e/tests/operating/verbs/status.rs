//! Tests `status` and `describe`, and the colours and completion that all verbs share.

use std::{thread, time::Duration};

use anyhow::Result;
use baton_e2e::{
    lab::Lab,
    plugin::{self, PluginOutput},
    process::run,
    program, tool, wait_for,
};
use serde_json::{Value, json};

use super::live_plan::{check_existing_problem_is_only_counted, check_live_plans};
use crate::support::{campus, object};

/// The escape code that starts green text.
const GREEN: &str = "\x1b[32m";

#[test]
fn status_and_describe_say_what_is_wrong_and_why_a_path_is_as_it_is() -> Result<()> {
    let mut lab = campus()?;
    wait_for(|| Ok(lab.apiserver.baton("status")?.code == Some(0)))?;
    check_healthy_status(&lab)?;
    check_wrong_arguments(&lab)?;
    check_colour_goes_only_to_a_terminal(&lab)?;
    check_completion(&lab)?;
    check_live_plans(&lab)?;
    check_warnings(&lab)?;
    check_shared_cause(&lab)?;
    check_explanations(&lab)?;
    check_refused_ue(&lab)?;
    check_busy_ue_is_no_problem(&lab)?;
    check_full_gateway(&lab)?;
    check_without_operator(&mut lab)
}

/// Checks the campus's figures, in JSON and in YAML.
fn check_healthy_status(lab: &Lab) -> Result<()> {
    let status = lab.apiserver.baton("status -o json")?.json()?;
    assert_eq!(status["addressPools"][0]["used"], 2);
    assert_eq!(status["ues"], json!({"Connected": 2}));
    let yaml = lab.apiserver.baton("-o yaml status")?.stdout;
    let from_yaml: Value = serde_saphyr::from_str(&yaml)?;
    assert_eq!(from_yaml["addressPools"], status["addressPools"]);
    Ok(())
}

/// Checks the messages for a wrong namespace, context and UE.
fn check_wrong_arguments(lab: &Lab) -> Result<()> {
    let apiserver = &lab.apiserver;
    let empty_namespace = apiserver.baton("status -n kube-public")?;
    empty_namespace.assert_prints(1, &["no GatewayPool"]);
    let unknown_context = apiserver.baton("status --context elsewhere")?;
    unknown_context.assert_prints(2, &["elsewhere"]);
    let unknown_ue = apiserver.baton("describe phone-9")?;
    unknown_ue.assert_prints(2, &["no UE in the namespace default"]);
    Ok(())
}

/// Checks that `status` is coloured on a terminal, and plain in a pipe.
fn check_colour_goes_only_to_a_terminal(lab: &Lab) -> Result<()> {
    // `script` runs a command in a pseudo-terminal.
    let status = format!("{} status", program("kubectl-baton")?.display());
    let mut script = lab.apiserver.command("script");
    script
        .env("TERM", "xterm")
        .env_remove("NO_COLOR")
        .args(["-qec", &status, "/dev/null"]);
    assert!(PluginOutput::run(&mut script)?.stdout.contains(GREEN));
    assert!(!lab.apiserver.baton("status")?.stdout.contains('\x1b'));
    Ok(())
}

/// Checks that kubectl completes verbs, names and flags, and that there is a script for zsh.
fn check_completion(lab: &Lab) -> Result<()> {
    assert_eq!(complete(lab, "tr")?, "trace :4");
    assert_eq!(complete(lab, "describe ph")?, "phone-1 phone-2 :4");
    assert_eq!(
        complete(lab, "move -n default phone-1 enb-w")?,
        "enb-west :4"
    );
    assert_eq!(complete(lab, "capture phone-1 --max")?, "--max-size :4");
    let script = lab.apiserver.baton("completion zsh")?;
    script.assert_prints(0, &["#compdef kubectl-baton"]);
    Ok(())
}

/// Asks kubectl to complete the words after `kubectl baton`, and returns its answer on one line.
fn complete(lab: &Lab, words: &str) -> Result<String> {
    let mut kubectl = lab.apiserver.command(tool("kubectl")?);
    kubectl
        .env("PATH", plugin::path()?)
        .args(["__complete", "baton"])
        .args(words.split(' '));
    let printed = run(&mut kubectl, "")?;
    Ok(printed.split_whitespace().collect::<Vec<_>>().join(" "))
}

/// Checks that a warning names its object and field, and fails only a strict `status`.
fn check_warnings(lab: &Lab) -> Result<()> {
    let apiserver = &lab.apiserver;
    apiserver
        .baton("status --strict")?
        .assert_prints(0, &["All is well."]);
    lab.edit(
        "phone-2",
        json!({"spec": {"preferences": [{"localNetwork": "depot"}]}}),
    )?;
    lab.settled("phone-2")?;

    let field = "spec.preferences[0].localNetwork";
    let message = "LocalNetwork depot does not exist";
    let status = apiserver.baton("status")?;
    status.assert_prints(0, &["1 warning", "UserEquipment/phone-2", field, message]);
    assert!(!status.stdout.contains("All is well"), "{status:?}");
    let strict = apiserver.baton("status --strict -o json")?;
    assert_eq!(
        strict.assert_prints(1, &[]).json()?["warnings"],
        json!([{"kind": "UserEquipment", "name": "phone-2", "field": field, "message": message}])
    );
    lab.edit("phone-2", json!({"spec": {"preferences": null}}))?;
    Ok(())
}

/// Checks that UEs whose problems have one cause share a line, and each have an entry in JSON.
fn check_shared_cause(lab: &Lab) -> Result<()> {
    let apiserver = &lab.apiserver;
    for number in 1..=2 {
        let spec = json!({
            "imsi": format!("00101000000008{number}"),
            "sessions": [{"name": "ims", "dataNetwork": "ims"}],
            "attachment": {"baseStation": "enb-east"},
        });
        let name = format!("lost-{number}");
        lab.apply(&object("UserEquipment", &name, spec).to_string())?;
        lab.refused(&name, "DataNetworkNotFound")?;
    }
    let status = apiserver.baton("status")?;
    status.assert_prints(1, &["1 problem\n", "2 UEs (lost-1, lost-2)"]);
    let report = apiserver.baton("status -o json")?.json()?;
    assert_eq!(report["problems"][1]["name"], "lost-2");
    apiserver.kubectl("delete ue lost-1 lost-2")?;
    Ok(())
}

/// Checks that `describe` says why pools and subnets were chosen, and why each access rule fails.
fn check_explanations(lab: &Lab) -> Result<()> {
    let one_second_a_week = json!({
        "timeZone": "UTC",
        "windows": [{"days": ["Mon"], "from": "00:00", "to": "00:00:01"}],
    });
    let access = json!([
        {"ues": ["phone-2"]},
        {"selector": {}, "locations": {"trackingAreas": [2]}},
        {"selector": {}, "schedule": one_second_a_week},
    ]);
    lab.patch("subnet/finance", json!({"spec": {"access": access}}))?;
    lab.apiserver.baton("describe phone-1")?.assert_prints(
        0,
        &[
            "it serves tracking area 1",
            "it does not serve enb-east",
            "access[0] admits the UE",
            "access[0] names other UEs; access[1] does not hold at enb-east; \
             access[2] is closed at this time in UTC",
        ],
    );
    Ok(())
}

/// Checks that a UE at an unknown base station is reported, and that `move` brings it back.
fn check_refused_ue(lab: &Lab) -> Result<()> {
    let apiserver = &lab.apiserver;
    lab.edit_attachment("phone-2", json!({"baseStation": "enb-gone"}))?;
    lab.refused("phone-2", "BaseStationNotFound")?;
    apiserver.baton("status")?.assert_prints(
        1,
        &[
            "UserEquipment/phone-2",
            "BaseStation enb-gone does not exist",
        ],
    );
    check_existing_problem_is_only_counted(lab)?;
    let description = apiserver.baton("describe phone-2")?;
    description.assert_prints(1, &["BaseStationNotFound"]);
    let moved = apiserver.baton("move phone-2 enb-east")?;
    moved.assert_prints(0, &["moved from enb-gone to enb-east"]);
    Ok(())
}

/// Checks that `status` finds nothing wrong while a UE goes from one procedure to the next.
fn check_busy_ue_is_no_problem(lab: &Lab) -> Result<()> {
    let apiserver = &lab.apiserver;
    thread::scope(|scope| {
        let checker = scope.spawn(|| {
            for _ in 0..3 {
                apiserver.baton("status")?.assert_prints(0, &[]);
            }
            Ok(())
        });
        for state in ["Idle", "Connected"].iter().cycle() {
            if checker.is_finished() {
                break;
            }
            lab.edit_attachment("phone-2", json!({"state": state}))?;
            lab.until("phone-2", "programmed", |ue| ue.is_programmed())?;
            thread::sleep(Duration::from_millis(50));
        }
        checker.join().unwrap()
    })
}

/// Checks that a gateway at its pool's capacity is reported.
fn check_full_gateway(lab: &Lab) -> Result<()> {
    lab.patch("gatewaypool/office", json!({"spec": {"capacity": 1}}))?;
    let status = lab.apiserver.baton("status")?;
    status.assert_prints(1, &["Gateway/office-0", "Full"]);
    Ok(())
}

/// Checks that `status` reports a dead operator and the UE that waits for it, and that `describe`
/// still shows a path.
fn check_without_operator(lab: &mut Lab) -> Result<()> {
    lab.operators[0].kill();
    lab.edit_attachment("phone-2", json!({"baseStation": "enb-west"}))?;
    lab.apiserver.baton("status")?.assert_prints(
        1,
        &[
            "Operator/baton-operator",
            "NotAnswering",
            "UserEquipment/phone-2",
        ],
    );
    let description = lab.apiserver.baton("describe phone-1")?;
    description.assert_prints(0, &["office-0", "no live counters"]);
    Ok(())
}
