//! The front end, an MME or an eNB restarts, or a session ends without the MME asking.

use anyhow::Result;
use baton_e2e::{lab::INTERNET, traffic::ping};
use serde_json::{Value, json};

use super::{
    gtpv2::{
        cause,
        message::{
            DELETE_BEARER_REQUEST, DOWNLINK_DATA_NOTIFICATION, RELEASE_ACCESS_BEARERS_REQUEST,
        },
    },
    handset::{
        GUEST_IMSI, HANDSET, IMSI, RETRANSMISSION_FLAGS, admit_guests, handset_session,
        until_detached, with_enbs,
    },
    mme::Mme,
};
use crate::support::status::is_paged;

#[test]
fn the_front_ends_restart_loses_no_session_and_an_mmes_releases_its_own() -> Result<()> {
    let mut lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;
    let before = handset_session(&lab)?;
    let server = mme.open_udp_flow(&lab, INTERNET)?;
    mme.request(RELEASE_ACCESS_BEARERS_REQUEST)?;
    server.send(b"across a restart")?;
    lab.until(HANDSET, "paged", is_paged)?;

    // A new front end has the same restart counter, and goes on with the paging.
    lab.start_s11(RETRANSMISSION_FLAGS)?;
    assert_eq!(mme.call("echo", json!({}))?["restart_counter"], 1);
    mme.expect(DOWNLINK_DATA_NOTIFICATION)?;
    mme.connect("east")?;
    assert_eq!(mme.receive()?, "across a restart");
    assert_eq!(handset_session(&lab)?.serving.uplink, before.serving.uplink);

    admit_guests(&lab)?;
    let second_mme = Mme::start_second(&lab)?;
    second_mme.attach(GUEST_IMSI, "west")?;

    // The first MME restarts, and its session ends.
    mme.call("echo", json!({"restart": true}))?;
    until_detached(&lab)?;

    // The same holds at a front end that never heard the old counter.
    mme.attach(IMSI, "east")?;
    lab.start_s11(RETRANSMISSION_FLAGS)?;
    mme.call("echo", json!({"restart": true}))?;
    until_detached(&lab)?;

    // The other MME's session, and the simulator's, are still there.
    second_mme.request(RELEASE_ACCESS_BEARERS_REQUEST)?;
    ping(&lab.host("phone-1"), INTERNET)
}

#[test]
fn the_mme_hears_of_a_session_that_ends_or_loses_its_gateway() -> Result<()> {
    let lab = with_enbs(&[])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;

    // When its first gateway dies, the phone is asked to come again.
    lab.unplug("office-0")?;
    let deletion = mme.expect(DELETE_BEARER_REQUEST)?;
    assert_eq!(deletion["cause"], cause::REACTIVATION_REQUESTED);
    mme.attach(IMSI, "east")?;
    mme.open_udp_flow(&lab, INTERNET)?;

    // When its UE is deleted, it is not.
    lab.apiserver.kubectl("delete ue handset")?;
    let deletion = mme.expect(DELETE_BEARER_REQUEST)?;
    assert_eq!(deletion["ebi"], 5);
    assert_eq!(deletion["cause"], Value::Null);
    Ok(())
}

#[test]
fn paging_follows_a_lost_tunnel_and_a_change_of_mme() -> Result<()> {
    let mut lab = with_enbs(&["--keep-anchors"])?;
    let mme = Mme::start(&lab)?;
    let created = mme.attach(IMSI, "east")?;
    let server = mme.open_udp_flow(&lab, INTERNET)?;

    // The eNB's Error Indication reaches the MME as a notification.
    mme.call("lose_tunnel", json!({}))?;
    let notification = mme.expect(DOWNLINK_DATA_NOTIFICATION)?;
    assert_eq!(notification["cause"], cause::ERROR_INDICATION_RECEIVED);

    // Downlink comes for the idle phone, and its MME cannot find it.
    mme.accepted("connect", json!({"enb": "west", "locate": true}))?;
    mme.request(RELEASE_ACCESS_BEARERS_REQUEST)?;
    server.send(b"for whoever has it")?;
    let fail_to_page =
        json!({"kind": DOWNLINK_DATA_NOTIFICATION, "cause": cause::UNABLE_TO_PAGE_UE});
    mme.call("expect", fail_to_page.clone())?;

    // A second MME takes the phone over, and is notified in turn. The takeover is accepted only in
    // part, because it also names a bearer that does not exist.
    let second_mme = Mme::start_second(&lab)?;
    let front_end_teid = &created["fteid0"][2];
    let adopted = second_mme.call("adopt", json!({"teid": front_end_teid}))?;
    assert_eq!(adopted["cause"], cause::REQUEST_ACCEPTED_PARTIALLY);
    second_mme.call("expect", fail_to_page)?;

    // The first MME can no longer delete the session, but it can take the phone back.
    let deleted = mme.call("leave", json!({"teid": created["teid"]}))?;
    assert_eq!(deleted["cause"], cause::INVALID_PEER);
    let adopted = mme.call("adopt", json!({}))?;
    assert_eq!(adopted["cause"], cause::REQUEST_ACCEPTED_PARTIALLY);
    mme.expect(DOWNLINK_DATA_NOTIFICATION)?;
    mme.connect("west")?;
    assert_eq!(mme.receive()?, "for whoever has it");

    // MMEs drop what they made under an old restart counter, so the front end does too.
    lab.start_s11(&["--restart-counter=2"])?;
    until_detached(&lab)
}
