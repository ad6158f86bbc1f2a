//! Create Session: what is granted and what is refused, for new sessions and for those from 5G.

use anyhow::Result;
use baton_e2e::{
    lab::{INTERNET, Lab},
    wait_for,
};
use serde_json::json;

use super::{
    gtpv2::{cause, message::DELETE_SESSION_REQUEST},
    handset::{GUEST_IMSI, HANDSET, IMSI, handset_session, list_guests, until_detached, with_enbs},
    mme::Mme,
};
use crate::support::{
    setup::{apply_object, patch_spec},
    status::{programmed, until_ue_programmed},
};

/// PDN types (TS 29.274 clause 8.34).
const IPV4: u8 = 1;
const IPV6: u8 = 2;
const IPV4V6: u8 = 3;
const NON_IP: u8 = 4;

/// The RAT type of 3G (TS 29.274 clause 8.17).
const UTRAN: u8 = 1;

#[test]
fn a_session_is_granted_as_far_as_the_objects_allow() -> Result<()> {
    let lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    let ims = json!({"addressPools": [{"pool": "east", "cidr": "100.66.0.0/24"}]});
    apply_object(&lab, "DataNetwork", "ims", ims)?;
    let tiny = json!({
        "addressPools": [{"pool": "east", "cidr": "100.67.0.1/32"}],
        "admitUnknownImsis": true,
    });
    apply_object(&lab, "DataNetwork", "tiny", tiny)?;
    programmed(&lab, "datanetwork/ims datanetwork/tiny")?;
    check_refusals(&lab, &mme)?;
    check_guests(&lab, &mme)?;

    // The handset is given a bit rate of its own, and a second session.
    let sessions = json!([
        {"name": "internet", "dataNetwork": "internet", "maxBitRate": {"uplink": 1_000_000}},
        {"name": "calls", "dataNetwork": "ims"},
    ]);
    lab.edit(HANDSET, json!({"spec": {"sessions": sessions}}))?;
    lab.refused(HANDSET, "Detached")?;

    // A request for more than that is narrowed to it. The APN's case and operator are ignored.
    let request = json!({
        "imsi": IMSI,
        "apn": "Internet.mnc001.mcc001.gprs",
        "pdnType": IPV4V6,
        "dataOff": true,
    });
    let first = mme.call("create", request)?;
    assert_eq!(first["cause"], cause::NEW_PDN_TYPE_BY_NETWORK_PREFERENCE);
    assert_eq!(first["pdnType"], IPV4);
    assert_eq!(first["ambr"], json!([1000, 50_000]));
    assert_eq!(data_off_and_sessions(&lab)?, "true:internet");

    // A further PDN connection must be to another APN, and shares the first's S11 tunnel.
    let same_apn = json!({"imsi": IMSI, "bearer": 6, "further": true});
    assert_eq!(
        mme.call("create", same_apn)?["cause"],
        cause::MULTIPLE_PDN_CONNECTIONS_NOT_ALLOWED
    );
    let other_apn = json!({"imsi": IMSI, "apn": "ims", "bearer": 6, "further": true});
    let second = mme.accepted("create", other_apn)?;
    assert_eq!(second["fteid0"], first["fteid0"]);
    assert_eq!(data_off_and_sessions(&lab)?, "false:internet calls");

    // Both bearers must be at one eNB.
    assert_eq!(mme.connect("east")?["bearers"][1]["ebi"], 6);
    let split = mme.call("split", json!({}))?;
    assert_eq!(split["cause"], cause::SERVICE_NOT_SUPPORTED);

    // Deleting the second leaves the first.
    mme.accepted(
        "request",
        json!({"kind": DELETE_SESSION_REQUEST, "bearer": 6}),
    )?;
    assert_eq!(data_off_and_sessions(&lab)?, "false:internet");
    mme.open_udp_flow(&lab, INTERNET)?;

    // A new attach replaces everything.
    let again = mme.attach(IMSI, "east")?;
    assert_ne!(again["address"], first["address"]);
    assert_ne!(again["fteid0"], first["fteid0"]);
    mme.open_udp_flow(&lab, INTERNET)?;
    Ok(())
}

/// Checks that each request that cannot be granted gets its cause, and leaves no attachment.
fn check_refusals(lab: &Lab, mme: &Mme) -> Result<()> {
    for (request, expected) in [
        (
            json!({"imsi": GUEST_IMSI}),
            cause::USER_AUTHENTICATION_FAILED,
        ),
        (
            json!({"imsi": IMSI, "apn": "nowhere"}),
            cause::MISSING_OR_UNKNOWN_APN,
        ),
        (
            json!({"imsi": IMSI, "apn": "ims"}),
            cause::APN_ACCESS_DENIED,
        ),
        (
            json!({"imsi": IMSI, "pdnType": IPV6}),
            cause::PREFERRED_PDN_TYPE_NOT_SUPPORTED,
        ),
        (
            json!({"imsi": IMSI, "pdnType": NON_IP}),
            cause::PREFERRED_PDN_TYPE_NOT_SUPPORTED,
        ),
        (
            json!({"imsi": IMSI, "handover": true}),
            cause::CONTEXT_NOT_FOUND,
        ),
        (
            json!({"imsi": IMSI, "bearer": 4}),
            cause::MANDATORY_IE_INCORRECT,
        ),
        (json!({"imsi": IMSI, "rat": UTRAN}), cause::DENIED_IN_RAT),
    ] {
        let response = mme.call("create", request.clone())?;
        assert_eq!(response["cause"], expected, "{request}");
        until_detached(lab)?;
    }
    Ok(())
}

/// Checks that a guest's UE lasts as long as its session, and does not stay if it gets none.
fn check_guests(lab: &Lab, mme: &Mme) -> Result<()> {
    let granted = mme.accepted("create", json!({"imsi": GUEST_IMSI, "apn": "tiny"}))?;
    assert_eq!(granted["address"], "100.67.0.1");
    let refused = mme.call("create", json!({"imsi": "001010000000098", "apn": "tiny"}))?;
    assert_eq!(refused["cause"], cause::ALL_DYNAMIC_ADDRESSES_OCCUPIED);

    let first_guest = format!("userequipment.baton.dev/guest-{GUEST_IMSI}");
    wait_for(|| Ok(list_guests(lab)?.trim() == first_guest))?;
    mme.request(DELETE_SESSION_REQUEST)?;
    assert_eq!(list_guests(lab)?, "");
    Ok(())
}

/// Returns the handset's `dataOff`, a colon, and the names of its established sessions.
fn data_off_and_sessions(lab: &Lab) -> Result<String> {
    lab.apiserver
        .kubectl("get ue handset -o jsonpath={.spec.dataOff}:{.status.sessions[*].name}")
}

#[test]
fn a_handover_from_5g_and_back_keeps_the_address() -> Result<()> {
    let lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    let gnb = json!({"address": "198.18.0.97", "trackingArea": 2, "system": "5GS"});
    apply_object(&lab, "BaseStation", "gnb", gnb)?;
    let in_5g = json!({"transferBy": "HandoverAttach", "attachment": {"baseStation": "gnb"}});
    lab.edit(HANDSET, json!({"spec": in_5g}))?;
    until_ue_programmed(&lab, HANDSET)?;
    let before = handset_session(&lab)?.serving;

    // A refused handover leaves the UE where it was. This one is refused as no gateway has IPv6.
    let ipv6_only = json!({"address": "2001:db8::99"});
    patch_spec(&lab, "basestation/real-west", ipv6_only)?;
    lab.apiserver.kubectl(
        "wait basestation/real-west --for=jsonpath={.status.conditions[0].observedGeneration}=2",
    )?;
    let to_west = json!({"imsi": IMSI, "enb": "west", "handover": true});
    assert_eq!(mme.call("create", to_west)?["cause"], cause::SERVICE_DENIED);
    let at_gnb = json!({"baseStation": "gnb", "state": "Connected"});
    lab.until(HANDSET, "back", |ue| {
        ue.is_programmed() && json!(ue.spec.attachment) == at_gnb
    })?;
    assert_eq!(handset_session(&lab)?.serving, before);

    // An accepted one keeps the address, and drops the QFI.
    let handover = json!({"imsi": IMSI, "handover": true});
    let created = mme.accepted("create", handover.clone())?;
    assert_eq!(created["address"], json!(before.ipv4));
    mme.connect("east")?;
    assert_eq!(before.qfi, Some(1));
    assert_eq!(handset_session(&lab)?.serving.qfi, None);
    mme.open_udp_flow(&lab, INTERNET)?;

    // The UE goes to 5G, and comes back through another MME before the first has cleaned up.
    move_to_5g(&lab)?;
    let second_mme = Mme::start_second(&lab)?;
    second_mme.accepted("create", handover.clone())?;
    let late_cleanup = mme.call("request", json!({"kind": DELETE_SESSION_REQUEST}))?;
    assert_eq!(late_cleanup["cause"], cause::CONTEXT_NOT_FOUND);
    second_mme.connect("east")?;

    // An MME that cleans up after a move to 5G does not end the session there.
    move_to_5g(&lab)?;
    second_mme.request(DELETE_SESSION_REQUEST)?;
    assert_eq!(handset_session(&lab)?.serving.ipv4, before.ipv4);

    // A new attach replaces what the UE has in 5G, whether or not an MME has cleaned up.
    mme.accepted("create", handover)?;
    move_to_5g(&lab)?;
    assert_ne!(mme.attach(IMSI, "east")?["address"], json!(before.ipv4));
    mme.open_udp_flow(&lab, INTERNET)?;
    Ok(())
}

/// Moves the handset's session to the gNB, as 5G's signalling side would.
fn move_to_5g(lab: &Lab) -> Result<()> {
    let attachment = json!({
        "baseStation": "gnb",
        "cell": null,
        "transfer": {"system": "5GS", "requested": ["internet"]},
    });
    lab.edit_attachment(HANDSET, attachment)?;
    lab.until(HANDSET, "in 5G", |ue| {
        let session = ue.established("internet");
        ue.is_programmed() && session.is_some_and(|session| session.serving.qfi.is_some())
    })?;
    Ok(())
}

#[test]
fn an_enb_that_is_not_declared_is_refused_or_learned() -> Result<()> {
    let mut lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    lab.apiserver
        .kubectl("delete basestation real-east real-west enb-west")?;
    lab.start_s11(&[])?;

    // No base station is left in the west's tracking area.
    let created = mme.call("create", json!({"imsi": IMSI, "enb": "west"}))?;
    assert_eq!(created["cause"], cause::SERVICE_DENIED);

    // enb-east lists no cells, so the eastern eNB passes for it until its address is known.
    mme.accepted("create", json!({"imsi": IMSI, "enb": "east"}))?;
    let modified = mme.call("connect", json!({"enb": "east"}))?;
    assert_eq!(modified["cause"], cause::SERVICE_DENIED);

    // A front end that learns base stations creates both.
    lab.start_s11(&["--learn-base-stations"])?;
    for enb in ["west", "east"] {
        mme.attach(IMSI, enb)?;
        mme.open_udp_flow(&lab, INTERNET)?;
    }
    let learned = lab.apiserver.kubectl(
        "get basestations -l s11.baton.dev/learned -o jsonpath=\
         {range.items[*]}{.metadata.name},{.spec.address},{.spec.trackingArea},{.spec.cells};{end}",
    )?;
    assert_eq!(
        learned,
        "enb-00002,198.18.0.99,2,[513];enb-198-18-0-98,198.18.0.98,1,[257];"
    );
    Ok(())
}
