//! The rest of Baton fails, or is drained, under an MME.

use anyhow::Result;
use baton_crds::State;
use baton_e2e::{
    eventually,
    lab::{ENGINEERING, INTERNET, Lab},
    wait_for,
};
use serde_json::json;

use super::{
    gtpv2::{
        cause,
        message::{DELETE_BEARER_REQUEST, DELETE_SESSION_REQUEST, RELEASE_ACCESS_BEARERS_REQUEST},
    },
    handset::{
        GUEST_IMSI, HANDSET, IMSI, admit_guests, handset_session, has_s11_context, list_guests,
        with_enbs,
    },
    mme::Mme,
};
use crate::support::{
    setup::{edit_pool, patch_spec},
    status::{hops, until_session},
};

#[test]
fn a_session_outlasts_a_missing_operator_and_a_missing_api_server() -> Result<()> {
    let mut lab = with_enbs(&["--keep-anchors"])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;
    let server = mme.open_udp_flow(&lab, INTERNET)?;
    mme.request(RELEASE_ACCESS_BEARERS_REQUEST)?;

    // With no operator, a service request is accepted, and takes effect when one is back.
    lab.operators[0].kill();
    server.send(b"with no operator")?;
    mme.accepted("connect", json!({"enb": "west", "locate": true}))?;
    lab.restart_operator()?;
    assert_eq!(mme.receive()?, "with no operator");

    // With no API server, a release is refused, but still takes effect when that is back.
    let release = json!({"kind": RELEASE_ACCESS_BEARERS_REQUEST});
    let response = lab.apiserver.without_api(|| mme.call("request", release))?;
    assert_eq!(response["cause"], cause::SYSTEM_FAILURE);
    lab.until(HANDSET, "idle", |ue| {
        let attachment = ue.spec.attachment.as_ref();
        attachment.is_some_and(|attachment| attachment.state == State::Idle)
    })?;
    Ok(())
}

#[test]
fn a_guest_that_is_stored_after_its_refusal_goes_again() -> Result<()> {
    let lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    admit_guests(&lab)?;

    // A first attach shows what the front end writes for a guest.
    let create = json!({"imsi": GUEST_IMSI});
    mme.accepted("create", create.clone())?;
    let mut guest = lab.until(&format!("guest-{GUEST_IMSI}"), "there", has_s11_context)?;
    mme.request(DELETE_SESSION_REQUEST)?;

    // The second is refused, because its write hangs.
    let response = lab.apiserver.without_etcd(|| mme.call("create", create))?;
    assert_eq!(response["cause"], cause::NO_RESOURCES_AVAILABLE);
    until_no_guests(&lab)?;

    // Whether etcd still takes that write is a race, so the test makes one like it.
    guest.metadata.resource_version = None;
    guest.metadata.uid = None;
    guest.metadata.managed_fields = None;
    let manifest = json!(guest).to_string();
    eventually(|| lab.apiserver.kubectl_with("create -f -", &manifest))?;
    until_no_guests(&lab)
}

/// Waits until no guest has a UE.
fn until_no_guests(lab: &Lab) -> Result<()> {
    wait_for(|| Ok(list_guests(lab)?.is_empty()))
}

#[test]
fn a_drain_waits_until_the_phone_is_idle_and_then_has_it_come_again() -> Result<()> {
    let lab = with_enbs(&["--keep-anchors"])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;
    edit_pool(&lab, "office", json!({"replicas": 2}))?;

    // The simulator's phone moves at once. The MME's stays, since its endpoint cannot change.
    let drain = json!({"drain": ["office-0"], "drainSeconds": 3600});
    patch_spec(&lab, "gatewaypool/office", drain)?;
    until_session(&lab, "phone-1", "moved", |session| {
        hops(&session.serving).starts_with("office-1")
    })?;
    mme.open_udp_flow(&lab, ENGINEERING)?;
    assert_eq!(
        hops(&handset_session(&lab)?.serving),
        "office-0:Local east-0:Anchor"
    );

    // Once it is idle, it is asked to attach again, and gets the sibling.
    mme.request(RELEASE_ACCESS_BEARERS_REQUEST)?;
    let deletion = mme.expect(DELETE_BEARER_REQUEST)?;
    assert_eq!(deletion["cause"], cause::REACTIVATION_REQUESTED);
    mme.attach(IMSI, "east")?;
    mme.open_udp_flow(&lab, ENGINEERING)?;
    assert_eq!(
        hops(&handset_session(&lab)?.serving),
        "office-1:Local east-0:Anchor"
    );
    Ok(())
}
