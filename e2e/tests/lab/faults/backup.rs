use super::*;

/// As docs/operations.md describes it.
#[test]
fn a_backup_is_restored_under_running_gateways_with_the_same_addresses() -> Result<()> {
    let mut lab = Lab::campus(LONG_TIMEOUTS)?;
    lab.edit_attachment("phone-1", json!(null))?;
    let before = lab.hand_over("phone-2", "enb-west")?;
    let mut backup: Value = lab.apiserver.kubectl("get ue,secrets -o json")?.parse()?;
    lab.stop_simulator().and(lab.operators[0].terminate())?;
    lab.apiserver.kubectl("delete ue,secrets,leases --all")?;

    for object in backup["items"].as_array_mut().into_iter().flatten() {
        for field in ["resourceVersion", "uid", "ownerReferences"] {
            object["metadata"]
                .as_object_mut()
                .context("no metadata")?
                .remove(field);
        }
        lab.apiserver
            .kubectl_with("create -f -", &object.to_string())?;
        if let Some(name) = object["metadata"]["name"]
            .as_str()
            .filter(|_| object["kind"] == "UserEquipment")
        {
            let patch = format!(
                "patch ue {name} --subresource=status --type=merge --patch-file=/dev/stdin"
            );
            lab.apiserver
                .kubectl_with(&patch, &json!({"status": object["status"]}).to_string())?;
        }
    }
    lab.restart_operator()?;
    lab.leader(3)?;
    assert_eq!(lab.settled("phone-2")?, before);
    until_tunnels(&lab, "west-0", 2)
}
