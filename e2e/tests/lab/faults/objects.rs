//! Trouble with one object, or one gateway, stays there.

use baton_e2e::lab::CAMPUS;

use super::*;

#[test]
fn what_is_deleted_while_in_use_goes_at_once_and_heals_when_it_is_back() -> Result<()> {
    let lab = Lab::campus(SHORT_GRACE)?;
    lab.hand_over("phone-2", "enb-west")?;
    let bystander = stream(&lab, "phone-1", INTERNET)?;
    let restore = |kind: &str, name: &str| {
        let mut manifests = CAMPUS.split("\n---\n");
        lab.apply(
            manifests
                .find(|text| text.contains(&format!("kind: {kind}\nmetadata:\n  name: {name}\n")))
                .context("not in the campus")?,
        )?;
        lab.settled("phone-2")
            .and_then(|_| until_online(&lab, "phone-2", INTERNET))
    };
    let delete = |kind: &str, name: &str, reason: &str| {
        lab.apiserver
            .kubectl(&format!("delete {kind} {name} --timeout=30s"))?;
        lab.refused("phone-2", reason)
    };
    let streams = stream(&lab, "phone-2", INTERNET)?;
    assert!(delete("BaseStation", "enb-west", "BaseStationNotFound")?.contains("enb-west"));
    restore("BaseStation", "enb-west")?;
    assert_eq!(outage("base station deleted", streams)?, NONE);
    let streams = stream(&lab, "phone-2", INTERNET)?;
    delete("GatewayPool", "west", "NoServingPool")?;
    wait_for(|| Ok(lab.process("west-0", |_| Ok(())).is_err()))?;
    restore("GatewayPool", "west")?;
    outage("its relay's pool deleted and re-created", streams)?;
    assert_eq!(outage("another phone's pool deleted", bystander)?, NONE);

    silence(
        &lab,
        "phone-2",
        "data network deleted and re-created",
        || {
            delete("DataNetwork", "internet", "DataNetworkNotFound")?;
            restore("DataNetwork", "internet")
        },
    )?;
    lab.settled("phone-1")?;
    silence(
        &lab,
        "phone-1",
        "its anchor's pool deleted and re-created",
        || {
            lab.apiserver
                .kubectl("delete gatewaypool east --timeout=30s")?;
            lab.refused("phone-1", "NoServingPool")?;
            wait_for(|| Ok(lab.process("east-0", |_| Ok(())).is_err()))?;
            restore("GatewayPool", "east")
        },
    )?;
    lab.settled("phone-1")
        .and_then(|_| until_online(&lab, "phone-1", ENGINEERING))
}

#[test]
fn a_stuck_gateway_and_an_unreadable_object_delay_nobody_else() -> Result<()> {
    // Whatever waited for the stuck gateway would outwait the test.
    let mut lab = Lab::campus(Options {
        operator_flags: &["--ack-timeout=1h"],
        ..LONG_TIMEOUTS
    })?;
    declare_spare(&lab)?;
    lab.apply(&object(
        "GatewayPool",
        "edge",
        json!({"network": {"mode": "External"}, "serviceArea": {"trackingAreas": [9]}}),
    ))?;
    let _stuck = control::fake_gateway(
        &lab,
        &lab.apiserver.credentials("default", "edge-0")?,
        [198, 18, 0, 99],
    )?;
    let streams = stream(&lab, "phone-1", INTERNET)?;
    lab.hand_over("phone-1", "enb-west")?;

    // They become unreadable while no operator that knew them runs.
    lab.apply(&phone(3, "mine", json!({"ipv4": "100.64.9.9"})))?;
    lab.until("phone-3", "programmed", |ue| ue.is_programmed())?;
    let secret = |lab: &Lab| {
        anyhow::Ok(std::fs::read(
            lab.apiserver
                .credentials("default", "edge-0")?
                .join("tls.key"),
        )?)
    };
    let key = secret(&lab)?;
    lab.operators[0].kill();
    for (kind, object, part, field) in [
        ("userequipments", "phone-3", "attachment", "state"),
        ("gatewaypools", "edge", "network", "fastPath"),
        ("datanetworks", "internet", "dataOff", "mode"),
    ] {
        let path =
            format!("/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/{part}");
        let patch = json!([{"op": "remove", "path": format!("{path}/properties/{field}/enum")}, {"op": "add", "path": format!("{path}/x-kubernetes-validations"), "value": []}]);
        lab.apiserver.kubectl(&format!(
            "patch crd {kind}.baton.dev --type=json -p {patch}"
        ))?;
        eventually(|| {
            lab.apiserver.kubectl(&format!(
                "patch {kind} {object} --type=merge -p {}",
                json!({"spec": {part: {field: "Dancing"}}})
            ))
        })?;
    }
    lab.restart_operator()?;
    for (number, session) in [(4, json!({"ipv4": "100.64.9.9"})), (5, json!({}))] {
        lab.apiserver
            .kubectl_with("apply -f -", &phone(number, "mine", session))?;
    }
    lab.until("phone-5", "programmed", |ue| ue.is_programmed())?;
    assert!(
        lab.refused("phone-4", "DuplicateAddress")?
            .contains("phone-3")
    );
    assert_eq!(secret(&lab)?, key);
    // Its pool cannot be read, and yet it is let in.
    let _again = eventually(|| {
        control::fake_gateway(
            &lab,
            &lab.apiserver.credentials("default", "edge-0")?,
            [198, 18, 0, 99],
        )
    })?;
    lab.leader(4)?;
    assert!(std::fs::read_to_string(lab.apiserver.log("operator-default"))?.contains("Dancing"));
    assert_eq!(
        outage("stuck gateway and unreadable object", streams)?,
        NONE
    );
    Ok(())
}
