//! The objects are lost, and restored from a backup as docs/operations.md describes.

use anyhow::{Context, Result};
use baton_e2e::{handover_load::LONG_TIMEOUTS, lab::Lab};
use serde_json::{Value, json};

use crate::support::status::until_tunnels;

#[test]
fn a_backup_is_restored_under_running_gateways_with_the_same_addresses() -> Result<()> {
    let mut lab = Lab::campus(LONG_TIMEOUTS)?;
    lab.edit_attachment("phone-1", json!(null))?;
    let before = lab.hand_over("phone-2", "enb-west")?;
    let mut backup: Value = lab.apiserver.kubectl("get ue,secrets -o json")?.parse()?;

    lab.stop_simulator()?;
    lab.operators[0].terminate()?;
    lab.apiserver.kubectl("delete ue,secrets,leases --all")?;

    for object in backup["items"].as_array_mut().context("no items")? {
        restore(&lab, object)?;
    }
    lab.restart_operator()?;
    lab.leader(3)?;
    assert_eq!(lab.settled("phone-2")?, before);
    until_tunnels(&lab, "west-0", 2)
}

/// Creates an object from a backup, and writes a UE's status back.
fn restore(lab: &Lab, object: &mut Value) -> Result<()> {
    let metadata = object["metadata"].as_object_mut().context("no metadata")?;
    for field in ["resourceVersion", "uid", "ownerReferences"] {
        metadata.remove(field);
    }
    lab.apiserver
        .kubectl_with("create -f -", &object.to_string())?;

    if object["kind"] == "UserEquipment" {
        let name = object["metadata"]["name"].as_str().context("no name")?;
        lab.apiserver.kubectl_with(
            &format!("patch ue {name} --subresource=status --type=merge --patch-file=/dev/stdin"),
            &json!({"status": object["status"]}).to_string(),
        )?;
    }
    Ok(())
}
