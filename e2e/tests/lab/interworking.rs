//! Sessions that move between 5G (5GS) and 4G (EPS).

use anyhow::{Context, Result};
use baton_e2e::{
    lab::{INTERNET, Lab},
    traffic::ping,
    web::Download,
};
use baton_simulator::mobility::is_settled;
use serde_json::{Value, json};

use crate::support::{
    packets::{check_connectivity, send_datagram, shell},
    setup::{SHORT_GRACE, SPARE, apply_object, patch_spec, reconfigure, use_routed_egress},
    status::{
        hops, internet_session, ue_address, until_metric_is, until_tunnels, until_ue_programmed,
    },
};

/// Starts the campus with 5G in the east, and with phone-3 there as its only UE.
///
/// The phone has the sessions `internet`, `ims` and `edge`. The last cannot move to 4G, because of
/// its SSC mode.
fn lab_with_5g_phone() -> Result<Lab> {
    let lab = Lab::campus(SHORT_GRACE)?;
    lab.apiserver.kubectl("delete ue --all")?;
    patch_spec(&lab, "basestation/enb-east", json!({"system": "5GS"}))?;
    let criteria = json!({"interworking": {"sscModes": [1], "apns": [{"apn": "web.example"}]}});
    patch_spec(&lab, "datanetwork/internet", criteria)?;
    use_routed_egress(&lab, "Relay")?;
    let phone = json!({
        "imsi": "001010000000003",
        "sessions": [
            {"name": "internet", "dataNetwork": "internet", "sscMode": 1, "qfi": 9},
            {"name": "ims", "dataNetwork": "internet", "sscMode": 1, "qfi": 9},
            {"name": "edge", "dataNetwork": "internet", "sscMode": 3, "qfi": 9},
        ],
        "attachment": {"baseStation": "enb-east"},
    });
    apply_object(&lab, "UserEquipment", "phone-3", phone)?;
    lab.serve(INTERNET)?;
    lab.settled("phone-3")?;
    Ok(lab)
}

/// Adds `mine`, a 4G base station in the west that the simulator does not play.
fn add_unsimulated_station(lab: &Lab) -> Result<()> {
    let spec = json!({"address": SPARE, "trackingArea": 2});
    apply_object(lab, "BaseStation", "mine", spec)
}

/// Waits until phone-3 has settled, and returns its status.
fn settled_status(lab: &Lab) -> Result<Value> {
    Ok(json!(lab.until("phone-3", "settled", is_settled)?.status))
}

/// Returns one field of each session in a UE's status.
fn session_fields(status: &Value, field: &str) -> Vec<Value> {
    let Some(sessions) = status["sessions"].as_array() else {
        return Vec::new();
    };
    sessions
        .iter()
        .map(|session| session[field].clone())
        .collect()
}

/// Pings the address of each session in a UE's status, from the internet.
fn ping_every_session(lab: &Lab, status: &Value) -> Result<()> {
    for address in session_fields(status, "ipv4") {
        ping(&lab.host("internet"), serde_json::from_value(address)?)?;
    }
    Ok(())
}

#[test]
fn two_of_three_sessions_go_from_5g_to_4g_and_back_during_a_download() -> Result<()> {
    let mut lab = lab_with_5g_phone()?;
    let before = settled_status(&lab)?;
    assert_eq!(
        json!(session_fields(&before, "interworking")),
        json!([
            {"transferable": true, "reason": "CriteriaMet", "apn": "web.example", "bearerId": 5},
            {"transferable": true, "reason": "CriteriaMet", "apn": "web.example", "bearerId": 6},
            {"transferable": false, "reason": "SscMode"},
        ])
    );
    assert_eq!(before["systemEntry"], "TrackingAreaUpdate");
    let mut download = Download::start(&lab.host("phone-3"), INTERNET)?;

    // A cancelled move loses nothing, not even a session that the UE had meant to leave behind.
    let transfer = json!({"system": "EPS", "leftBehind": ["ims"]});
    lab.edit_attachment("phone-3", json!({"transfer": transfer}))?;
    lab.prepare("phone-3", "enb-west")?;
    lab.edit_attachment("phone-3", json!({"target": null, "transfer": null}))?;
    assert_eq!(settled_status(&lab)?["sessions"], before["sessions"]);
    ping_every_session(&lab, &before)?;

    // Two sessions go to 4G and back, with a QFI only in 5G. The third stays released, also under a
    // new operator.
    for (station, qfi) in [("enb-west", Value::Null), ("enb-east", json!(9))] {
        lab.hand_over("phone-3", station)?;
        download.advance(500_000)?;
        let now = settled_status(&lab)?;
        for field in ["ipv4", "anchorUplink", "interworking"] {
            assert_eq!(
                session_fields(&now, field),
                session_fields(&before, field)[..2]
            );
        }
        assert_eq!(session_fields(&now, "qfi"), [qfi.clone(), qfi]);
        assert_eq!(
            now["released"],
            json!([{"name": "edge", "reason": "NotTransferable"}])
        );
        ping_every_session(&lab, &now)?;
        lab.restart_operator()?;
    }
    download.finish()?;

    // Nothing is left of the third session, at the gateways or on the phone.
    until_tunnels(&lab, "east-0", 2)?;
    until_tunnels(&lab, "west-0", 0)?;
    until_metric_is(&lab, "operator", "_sessions", 2)?;
    let released_address = before["sessions"][2]["ipv4"]
        .as_str()
        .context("no address")?;
    assert!(!shell(&lab, "phone-3", "ip address; ip rule")?.contains(released_address));
    send_datagram(&lab, "internet", released_address.parse()?)?;
    lab.dropped("east-0", "no_session")?;
    Ok(())
}

#[test]
fn a_change_of_system_keeps_the_address_even_where_a_move_would_reanchor() -> Result<()> {
    let lab = lab_with_5g_phone()?;
    use_routed_egress(&lab, "Reanchor")?;
    let before = lab.settled("phone-3")?;
    let mut download = Download::start(&lab.host("phone-3"), INTERNET)?;
    let moved = lab.hand_over("phone-3", "enb-west")?;
    assert_eq!(hops(&moved.serving), "west-0:Relay east-0:Anchor");
    assert_eq!(ue_address(&moved), ue_address(&before));
    download.advance(500_000)?;
    download.finish()?;

    // The next move within one system is an ordinary one, and re-anchors.
    add_unsimulated_station(&lab)?;
    lab.edit_attachment("phone-3", json!({"baseStation": "mine"}))?;
    let ue = until_ue_programmed(&lab, "phone-3")?;
    assert_eq!(hops(&internet_session(&ue)?.serving), "west-0:Anchor");
    Ok(())
}

#[test]
fn the_ue_can_leave_a_session_behind_and_ask_for_it_again() -> Result<()> {
    let lab = lab_with_5g_phone()?;

    // The list takes effect only when the phone moves.
    let transfer = json!({"system": "EPS", "leftBehind": ["ims", "edge"]});
    lab.edit_attachment("phone-3", json!({"transfer": transfer}))?;
    assert_eq!(
        session_fields(&settled_status(&lab)?, "name"),
        ["internet", "ims", "edge"]
    );
    lab.move_to("phone-3", "enb-west")?;
    assert_eq!(
        settled_status(&lab)?["released"],
        json!([{"name": "ims", "reason": "LeftBehind"}, {"name": "edge", "reason": "LeftBehind"}])
    );
    until_tunnels(&lab, "east-0", 1)?;

    // A session that is taken off the list is established again.
    lab.edit_attachment("phone-3", json!({"transfer": {"leftBehind": ["edge"]}}))?;
    let now = settled_status(&lab)?;
    assert_eq!(session_fields(&now, "name"), ["internet", "ims"]);
    ping_every_session(&lab, &now)
}

#[test]
fn under_handover_attach_sessions_move_one_at_a_time() -> Result<()> {
    let lab = lab_with_5g_phone()?;
    lab.edit("phone-3", json!({"spec": {"transferBy": "HandoverAttach"}}))?;
    assert_eq!(settled_status(&lab)?["systemEntry"], "HandoverAttach");
    let download = Download::start(&lab.host("phone-3"), INTERNET)?;

    // At a base station that the simulator does not play, the test asks for each session itself.
    add_unsimulated_station(&lab)?;
    for (requested, stations) in [
        (json!([]), json!(["enb-east", "enb-east", "enb-east"])),
        (json!(["ims"]), json!(["enb-east", "mine"])),
        (json!(["ims", "internet"]), json!(["mine", "mine"])),
    ] {
        let transfer = json!({"system": "EPS", "requested": requested});
        let attachment = json!({"baseStation": "mine", "transfer": transfer});
        lab.edit_attachment("phone-3", attachment)?;
        let status = json!(until_ue_programmed(&lab, "phone-3")?.status);
        assert_eq!(json!(session_fields(&status, "baseStation")), stations);
    }

    // On the way back, the simulator asks for them.
    lab.move_to("phone-3", "enb-east")?;
    let transfer = lab
        .apiserver
        .kubectl("get ue phone-3 -o jsonpath={.spec.attachment.transfer}")?;
    assert_eq!(
        transfer,
        r#"{"requested":["internet","ims"],"system":"5GS"}"#
    );
    ping_every_session(&lab, &settled_status(&lab)?)?;
    download.finish()?;
    Ok(())
}

#[test]
fn with_no_session_that_can_move_the_phone_attaches_anew() -> Result<()> {
    let lab = lab_with_5g_phone()?;
    let session = json!({"name": "only", "dataNetwork": "internet", "transferable": false});
    lab.edit("phone-3", json!({"spec": {"sessions": [session]}}))?;
    assert_eq!(settled_status(&lab)?["systemEntry"], "InitialAttach");

    let moved = lab.move_to("phone-3", "enb-west")?;
    assert_eq!(hops(&moved.serving), "west-0:Anchor");
    let attaches = lab.metric("simulator", r#"{procedure="initial_attach"}"#)?;
    assert_eq!(attaches, 1);
    until_tunnels(&lab, "east-0", 0)?;
    assert_eq!(
        check_connectivity(&lab, "phone-3", INTERNET)?,
        ue_address(&moved).to_string()
    );
    Ok(())
}

#[test]
fn every_criterion_must_hold_unless_it_is_stated_outright() -> Result<()> {
    let lab = lab_with_5g_phone()?;
    let slice = json!({"sst": 1, "sd": "00000a"});
    let slice_without_apn = json!({"sst": 2});
    let criteria = json!({"interworking": {
        "requireQos": true,
        "addressRanges": ["100.64.0.0/17"],
        "slices": [slice, slice_without_apn],
        "apns": [{"apn": "sliced", "slice": slice}],
    }});
    reconfigure(&lab, "datanetwork/internet", criteria)?;

    // The decision is made when a session is created, and stands.
    assert_eq!(
        settled_status(&lab)?["sessions"][0]["interworking"]["apn"],
        "web.example"
    );

    // Each case is a patch to a session that meets every criterion, and the decision that follows:
    // whether it is transferable, why, its APN and its EPS bearer ID.
    let cases = [
        (json!({}), json!([true, "CriteriaMet", "sliced", 6])),
        (
            json!({"qci": null, "bearerId": 5}),
            json!([true, "CriteriaMet", "sliced", 5]),
        ),
        (json!({"qci": null}), json!([false, "NoQos", null, null])),
        (json!({"sscMode": 2}), json!([false, "SscMode", null, null])),
        (
            json!({"ipv4": "100.64.200.1"}),
            json!([false, "AddressRange", null, null]),
        ),
        (
            json!({"slice": {"sst": 1}}),
            json!([false, "Slice", null, null]),
        ),
        (
            json!({"slice": slice_without_apn}),
            json!([false, "NoApn", null, null]),
        ),
        (
            json!({"transferable": false}),
            json!([false, "Stated", null, null]),
        ),
        (
            json!({"transferable": true, "sscMode": 2}),
            json!([true, "Stated", "sliced", 7]),
        ),
    ];
    let mut sessions = Vec::new();
    for (index, (changes, _)) in cases.iter().enumerate() {
        let name = format!("s{index}");
        let mut session =
            json!({"name": name, "dataNetwork": "internet", "qci": 9, "slice": slice});
        for (field, value) in changes.as_object().context("not an object")? {
            session[field] = value.clone();
        }
        sessions.push(session);
    }
    lab.edit("phone-3", json!({"spec": {"sessions": sessions}}))?;

    let decisions = session_fields(&settled_status(&lab)?, "interworking");
    for (index, (changes, expected)) in cases.iter().enumerate() {
        let decision = &decisions[index];
        let found = ["transferable", "reason", "apn", "bearerId"].map(|field| &decision[field]);
        assert_eq!(json!(found), *expected, "{changes}");
    }
    Ok(())
}
