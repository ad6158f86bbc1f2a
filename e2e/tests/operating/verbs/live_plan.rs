//! Checks of `plan --live`, which run in the labs of the other verbs' tests.

use std::fs;

use anyhow::Result;
use baton_e2e::{lab::Lab, plugin::PluginOutput};
use serde_json::{Value, json};

use crate::support::object;

/// A DataNetwork with one address pool in the east.
fn data_network(name: &str, cidr: &str) -> Value {
    let pools = json!({"addressPools": [{"pool": "east", "cidr": cidr}]});
    object("DataNetwork", name, pools)
}

/// Runs `plan --live` on a file that holds one object.
fn plan_live(lab: &Lab, object: &Value, flags: &str) -> Result<PluginOutput> {
    let file = lab.apiserver.scratch.path().join("edit.json");
    fs::write(&file, object.to_string())?;
    let arguments = format!("plan --live -f {} {flags}", file.display());
    lab.apiserver.baton(&arguments)
}

/// Checks `plan --live` against a healthy campus, which it must leave as it is.
pub fn check_live_plans(lab: &Lab) -> Result<()> {
    let generations = "get baton -o jsonpath={..metadata.generation}";
    let before = lab.apiserver.kubectl(generations)?;
    let unchanged = lab
        .apiserver
        .baton("plan --live --strict -f examples/campus.yaml")?;
    unchanged.assert_prints(0, &["11 objects, all valid."]);
    check_conflicts_with_the_cluster(lab)?;
    check_harm_to_other_objects(lab)?;
    assert_eq!(lab.apiserver.kubectl(generations)?, before);
    check_attachment_is_kept(lab)
}

/// Checks that a new object loses its conflicts with what the cluster has.
fn check_conflicts_with_the_cluster(lab: &Lab) -> Result<()> {
    let free = plan_live(lab, &data_network("new", "100.70.0.0/24"), "")?;
    free.assert_prints(0, &["1 object, all valid."]);
    assert!(!free.stdout.contains("phone-1"), "{free:?}");

    let node = json!({
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": "worker"},
        "spec": {"podCIDR": "10.244.7.0/24", "podCIDRs": ["10.244.7.0/24"]},
    });
    lab.apiserver
        .kubectl_with("apply -f -", &node.to_string())?;
    for (cidr, cause) in [
        (
            "100.64.0.0/24",
            "overlaps 100.64.0.0/16 of DataNetwork internet",
        ),
        ("198.18.0.21/32", "covers gateway east-0"),
        ("10.244.0.0/16", "covers the pods of Node worker"),
    ] {
        let plan = plan_live(lab, &data_network("new", cidr), "")?;
        plan.assert_prints(
            1,
            &["DataNetwork/new: spec.addressPools: ", cause, "1 error."],
        );
    }

    let station = json!({"address": "100.64.9.9", "trackingArea": 1});
    let plan = plan_live(lab, &object("BaseStation", "new", station), "")?;
    plan.assert_prints(
        1,
        &["BaseStation/new: spec.address: ", "lies in address pool"],
    );
    Ok(())
}

/// Checks that errors and lost sessions are shown for objects that are not in the files.
fn check_harm_to_other_objects(lab: &Lab) -> Result<()> {
    let mut misspelt = data_network("internet", "100.64.0.0/16");
    misspelt["spec"]["addressPools"][0]["pool"] = json!("eats");
    let harmed = "(cluster): 2 UEs (phone-1, phone-2): ";
    plan_live(lab, &misspelt, "")?.assert_prints(1, &[harmed, "NoAddressPool"]);

    let renumbered = data_network("internet", "100.70.0.0/24");
    let warning = "2 UEs (phone-1, phone-2): spec.sessions: session internet would be released";
    plan_live(lab, &renumbered, "")?.assert_prints(0, &[warning, "100.70.0."]);
    plan_live(lab, &renumbered, "--strict")?.assert_prints(1, &[warning]);
    Ok(())
}

/// Checks that a UE keeps the attachment that its signalling has written.
fn check_attachment_is_kept(lab: &Lab) -> Result<()> {
    let sessions = json!([{"name": "internet", "dataNetwork": "internet"}]);
    let spec = json!({"imsi": "001010000000077", "sessions": sessions});
    let mut till = object("UserEquipment", "till", spec);
    lab.apply(&till.to_string())?;
    lab.edit_attachment("till", json!({"baseStation": "enb-east", "state": "Idle"}))?;
    lab.until("till", "programmed", |ue| ue.is_programmed())?;

    till["metadata"]["labels"] = json!({"team": "finance"});
    plan_live(lab, &till, "--strict")?.assert_prints(0, &["enb-east ══> office-0", "hq: finance"]);
    lab.apiserver.kubectl("delete ue till")?;
    Ok(())
}

/// Checks that a problem which the cluster already has does not fail a plan for other objects.
pub fn check_existing_problem_is_only_counted(lab: &Lab) -> Result<()> {
    let plan = plan_live(lab, &data_network("new", "100.70.0.0/24"), "--strict")?;
    plan.assert_prints(0, &["already have 1 error and"]);
    Ok(())
}

/// Checks that a user who may read only Baton's objects gets a plan, and is told what it lacks.
pub fn check_plan_without_cluster_rights(lab: &Lab, user: &str) -> Result<()> {
    let network = data_network("new", "100.70.0.0/24");
    let plan = plan_live(lab, &network, &format!("--as {user}"))?;
    plan.assert_prints(
        0,
        &[
            "not checked against Nodes",
            "not checked against ServiceCIDRs",
        ],
    );
    Ok(())
}
