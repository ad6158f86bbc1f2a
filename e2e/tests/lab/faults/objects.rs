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
        lab.settled("phone-2").and_then(|_| until_online(&lab, "phone-2", INTERNET))
    };
    let delete = |kind: &str, name: &str, reason: &str| {
        lab.rig.kubectl(&format!("delete {kind} {name} --timeout=30s"))?;
        lab.refused("phone-2", reason)
    };
    let streams = stream(&lab, "phone-2", INTERNET)?;
    assert!(delete("BaseStation", "enb-west", "BaseStationNotFound")?.contains("enb-west"));
    restore("BaseStation", "enb-west")?;
    assert_eq!(outage("base station deleted", streams)?, NONE);
    delete("GatewayPool", "west", "NoServingPool")?;
    eventually(|| Ok(ensure!(lab.process("west-0", |_| Ok(())).is_err())))?;
    restore("GatewayPool", "west")?;
    assert_eq!(outage("another phone's pool deleted", bystander)?, NONE);

    delete("DataNetwork", "internet", "DataNetworkNotFound")?;
    restore("DataNetwork", "internet")?;
    lab.settled("phone-1")?;
    lab.rig.kubectl("delete gatewaypool east --timeout=30s")?;
    lab.refused("phone-1", "NoServingPool")?;
    restore("GatewayPool", "east")?;
    lab.settled("phone-1").and_then(|_| until_online(&lab, "phone-1", ENGINEERING))
}

#[test]
fn a_stuck_gateway_and_an_unreadable_object_delay_nobody_else() -> Result<()> {
    // Whatever waited for the stuck gateway would outwait the test.
    let mut lab = Lab::campus(Options { operator_flags: &["--ack-timeout=1h"], ..PATIENT })?;
    declare_spare(&lab)?;
    lab.apply(&object(
        "GatewayPool",
        "edge",
        json!({"network": {"mode": "External"}, "serviceArea": {"trackingAreas": [9]}}),
    ))?;
    let _stuck = control::stand_in(&lab, &lab.rig.credentials("default", "edge-0")?, [198, 18, 0, 99])?;
    let streams = stream(&lab, "phone-1", INTERNET)?;
    lab.hand_over("phone-1", "enb-west")?;

    let field =
        "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/attachment/properties/state/enum";
    lab.rig.kubectl(&format!(
        r#"patch crd userequipments.baton.dev --type=json -p [{{"op":"remove","path":"{field}"}}]"#
    ))?;
    eventually(|| {
        lab.apply(
            &phone(3, "mine", json!({})).replace(r#""baseStation""#, r#""state":"Dancing","baseStation""#),
        )
    })?;
    for number in [4, 5] {
        lab.apply(&phone(number, "mine", json!({})))?;
        lab.until(&format!("phone-{number}"), "programmed", |ue| ue.is_programmed())?;
        lab.restart_operator()?;
    }
    assert!(std::fs::read_to_string(lab.rig.log("operator-default"))?.contains("Dancing"));
    assert_eq!(outage("stuck gateway and unreadable object", streams)?, NONE);
    Ok(())
}
