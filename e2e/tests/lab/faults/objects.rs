//! Trouble with one object, or with one gateway, reaches no other.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use baton_e2e::{
    eventually,
    fake_gateway::FakeGateway,
    handover_load::LONG_TIMEOUTS,
    lab::{CAMPUS, ENGINEERING, INTERNET, Lab, Options},
};
use serde_json::json;

use super::{
    probe::Probe,
    streams::{assert_no_outage, finish_streams, start_streams},
    timing::{POOL_START, REACTION, READMISSION},
    waits::{until_online, until_stopped},
};
use crate::support::{
    setup::{
        OTHER_SPARE, add_phone, add_spare_station, apply_object, fake_gateway, phone_manifest,
    },
    status::{read_log, ue_address, until_ue_programmed},
};

/// How long a pool's sessions may take to work again, once the pool has been re-created.
const POOL_RECOVERY: Duration = POOL_START
    .saturating_add(READMISSION)
    .saturating_add(REACTION);

#[test]
fn what_is_deleted_while_in_use_goes_at_once_and_heals_when_it_is_back() -> Result<()> {
    // A recovery that waited for a deleted gateway's acknowledgement would outlast the test.
    let lab = Lab::campus(Options {
        operator_flags: &["--grace=1s", "--rest=1s", "--ack-timeout=1h"],
        ..Options::STANDARD
    })?;
    let before = lab.hand_over("phone-2", "enb-west")?;
    let bystander = start_streams(&lab, "phone-1", INTERNET)?;

    // Without its base station, a session keeps the path that it has.
    let streams = start_streams(&lab, "phone-2", INTERNET)?;
    delete(&lab, "BaseStation", "enb-west")?;
    let message = lab.refused("phone-2", "BaseStationNotFound")?;
    assert!(message.contains("enb-west"));
    restore(&lab, "BaseStation", "enb-west")?;
    until_healed(&lab, "phone-2")?;
    assert_no_outage("base station deleted", streams)?;

    // Without its relay's pool, it carries nothing, but keeps its address and its NAT bindings.
    let streams = start_streams(&lab, "phone-2", INTERNET)?;
    let probe = Probe::start(&lab, "phone-2")?;
    delete(&lab, "GatewayPool", "west")?;
    lab.refused("phone-2", "NoServingPool")?;
    until_stopped(&lab, "west-0")?;
    let deadline = restore(&lab, "GatewayPool", "west")? + POOL_RECOVERY;
    until_healed(&lab, "phone-2")?;
    probe.assert_recovered_by("relay's pool deleted and re-created", deadline)?;
    finish_streams("relay's pool deleted, for an open flow", streams)?;
    assert_eq!(ue_address(&lab.settled("phone-2")?), ue_address(&before));
    assert_no_outage("another phone's pool deleted", bystander)?;

    // Without its data network, it ends. The new one begins where the phone is now, in the west.
    let probe = Probe::start(&lab, "phone-2")?;
    delete(&lab, "DataNetwork", "internet")?;
    lab.refused("phone-2", "DataNetworkNotFound")?;
    let deadline = restore(&lab, "DataNetwork", "internet")? + REACTION;
    until_healed(&lab, "phone-2")?;
    probe.assert_recovered_by("data network deleted and re-created", deadline)?;
    assert_ne!(ue_address(&lab.settled("phone-2")?), ue_address(&before));

    // Without its anchor's pool, phone-1 has nothing until that is back.
    lab.settled("phone-1")?;
    let probe = Probe::start(&lab, "phone-1")?;
    delete(&lab, "GatewayPool", "east")?;
    lab.refused("phone-1", "NoServingPool")?;
    until_stopped(&lab, "east-0")?;
    let deadline = restore(&lab, "GatewayPool", "east")? + POOL_RECOVERY;
    until_healed(&lab, "phone-2")?;
    lab.settled("phone-1")?;
    until_online(&lab, "phone-1", ENGINEERING)?;
    probe.assert_recovered_by("anchor's pool deleted and re-created", deadline)?;
    Ok(())
}

/// Deletes an object, and fails if anything holds that up.
fn delete(lab: &Lab, kind: &str, name: &str) -> Result<()> {
    lab.apiserver
        .kubectl(&format!("delete {kind} {name} --timeout=30s"))?;
    Ok(())
}

/// Creates one of the campus's objects again, and returns the time at which that was done.
fn restore(lab: &Lab, kind: &str, name: &str) -> Result<Instant> {
    let heading = format!("kind: {kind}\nmetadata:\n  name: {name}\n");
    let manifest = CAMPUS
        .split("\n---\n")
        .find(|manifest| manifest.contains(&heading))
        .context("not in the campus")?;
    lab.apply(manifest)?;
    Ok(Instant::now())
}

/// Waits until a phone has settled and reaches the internet.
fn until_healed(lab: &Lab, phone: &str) -> Result<()> {
    lab.settled(phone)?;
    until_online(lab, phone, INTERNET)
}

#[test]
fn a_stuck_gateway_and_an_unreadable_object_delay_nobody_else() -> Result<()> {
    // Whatever waited for the stuck gateway would outlast the test.
    let mut lab = Lab::campus(Options {
        operator_flags: &["--ack-timeout=1h"],
        ..LONG_TIMEOUTS
    })?;
    add_spare_station(&lab)?;
    let pool = json!({"network": {"mode": "External"}, "serviceArea": {"trackingAreas": [9]}});
    apply_object(&lab, "GatewayPool", "edge", pool)?;
    let _stuck = connect_stuck_gateway(&lab)?;
    let streams = start_streams(&lab, "phone-1", INTERNET)?;
    lab.hand_over("phone-1", "enb-west")?;

    // Three objects become unreadable while no operator that knew them runs.
    add_phone(&lab, 3, "mine", json!({"ipv4": "100.64.9.9"}))?;
    until_ue_programmed(&lab, "phone-3")?;
    let key_before = stuck_gateway_key(&lab)?;
    lab.operators[0].kill();
    make_unreadable(&lab, "userequipments", "phone-3", "attachment", "state")?;
    make_unreadable(&lab, "gatewaypools", "edge", "network", "fastPath")?;
    make_unreadable(&lab, "datanetworks", "internet", "dataOff", "mode")?;
    lab.restart_operator()?;

    // New UEs are served, but none gets the unreadable UE's address. `Lab::apply` would fail here,
    // since the lab cannot read the pool either.
    for (number, session) in [(4, json!({"ipv4": "100.64.9.9"})), (5, json!({}))] {
        lab.apiserver
            .kubectl_with("apply -f -", &phone_manifest(number, "mine", session))?;
    }
    until_ue_programmed(&lab, "phone-5")?;
    let message = lab.refused("phone-4", "DuplicateAddress")?;
    assert!(message.contains("phone-3"));

    // The unreadable pool's gateway keeps its credentials, and is let in with them.
    assert_eq!(stuck_gateway_key(&lab)?, key_before);
    let _reconnected = eventually(|| connect_stuck_gateway(&lab))?;
    lab.leader(4)?;
    assert!(read_log(&lab, "operator-default")?.contains("Dancing"));
    assert_no_outage("stuck gateway and unreadable object", streams)
}

/// Connects to the operator as edge-0, and acknowledges nothing.
fn connect_stuck_gateway(lab: &Lab) -> Result<FakeGateway> {
    let credentials = lab.apiserver.credentials("default", "edge-0")?;
    fake_gateway(lab, &credentials, OTHER_SPARE)
}

/// Returns the private key that edge-0's Secret holds now.
fn stuck_gateway_key(lab: &Lab) -> Result<Vec<u8>> {
    let credentials = lab.apiserver.credentials("default", "edge-0")?;
    Ok(std::fs::read(credentials.join("tls.key"))?)
}

/// Sets the enumeration `spec.<parent>.<field>` of an object to a value that no operator knows.
///
/// The CRD's checks on the field are removed first, as a later version's CRD might allow the value.
fn make_unreadable(lab: &Lab, plural: &str, name: &str, parent: &str, field: &str) -> Result<()> {
    let schema =
        format!("/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/{parent}");
    let remove_checks = json!([
        {"op": "remove", "path": format!("{schema}/properties/{field}/enum")},
        {"op": "add", "path": format!("{schema}/x-kubernetes-validations"), "value": []},
    ]);
    lab.apiserver.kubectl(&format!(
        "patch crd {plural}.baton.dev --type=json -p {remove_checks}"
    ))?;

    let unknown_value = json!({"spec": {parent: {field: "Dancing"}}});
    let patch = format!("patch {plural} {name} --type=merge -p {unknown_value}");
    eventually(|| lab.apiserver.kubectl(&patch))?;
    Ok(())
}
