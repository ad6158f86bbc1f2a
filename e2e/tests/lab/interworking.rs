//! Sessions that move between 5G and 4G.

use baton_crds::UserEquipment;
use serde_json::Value;

use super::*;

/// The campus, with 5G in the east, and phone-3 there with three sessions of which the last cannot move.
fn three_sessions() -> Result<Lab> {
    let lab = Lab::campus(SHORT_GRACE)?;
    lab.apiserver.kubectl("delete ue --all")?;
    lab.patch("basestation/enb-east", json!({"spec": {"system": "5GS"}}))?;
    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"interworking": {"sscModes": [1], "apns": [{"apn": "web.example"}]}}}),
    )?;
    route_egress(&lab, "Relay")?;
    let session = |name: &str, mode: u8| json!({"name": name, "dataNetwork": "internet", "sscMode": mode, "qfi": 9});
    let sessions = [
        session("internet", 1),
        session("ims", 1),
        session("edge", 3),
    ];
    lab.apply(&object(
        "UserEquipment",
        "phone-3",
        json!({"imsi": "001010000000003", "sessions": sessions, "attachment": {"baseStation": "enb-east"}}),
    ))?;
    lab.serve(INTERNET)?;
    lab.settled("phone-3")?;
    Ok(lab)
}

fn status(lab: &Lab) -> Result<Value> {
    Ok(json!(lab.until("phone-3", "settled", is_settled)?.status))
}

/// One field of each session.
fn column(status: &Value, field: &str) -> Value {
    status["sessions"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|session| session[field].clone())
        .collect()
}

fn all_work(lab: &Lab, status: &Value) -> Result<()> {
    let addresses = column(status, "ipv4");
    addresses
        .as_array()
        .into_iter()
        .flatten()
        .try_for_each(|address| {
            ping(
                &lab.host("internet"),
                serde_json::from_value(address.clone())?,
            )
        })
}

#[test]
fn two_of_three_sessions_go_from_5g_to_4g_and_back_during_a_download() -> Result<()> {
    let mut lab = three_sessions()?;
    let before = status(&lab)?;
    let movable = |id: u8| json!({"transferable": true, "reason": "CriteriaMet", "apn": "web.example", "bearerId": id});
    assert_eq!(
        column(&before, "interworking"),
        json!([movable(5), movable(6), {"transferable": false, "reason": "SscMode"}])
    );
    assert_eq!(before["systemEntry"], "TrackingAreaUpdate");
    let mut download = Download::start(&lab.host("phone-3"), INTERNET)?;

    // A cancelled move loses nothing, not even a session that the UE had listed.
    lab.edit_attachment(
        "phone-3",
        json!({"transfer": {"system": "EPS", "leftBehind": ["ims"]}}),
    )?;
    lab.prepare("phone-3", "enb-west")?;
    lab.edit_attachment("phone-3", json!({"target": null, "transfer": null}))?;
    assert_eq!(status(&lab)?["sessions"], before["sessions"]);
    all_work(&lab, &before)?;

    for (station, qfi) in [("enb-west", Value::Null), ("enb-east", json!(9))] {
        lab.hand_over("phone-3", station)?;
        download.advance(500_000)?;
        let now = status(&lab)?;
        for field in ["ipv4", "anchorUplink", "interworking"] {
            assert_eq!(
                column(&now, field),
                json!(column(&before, field).as_array().unwrap()[..2])
            );
        }
        assert_eq!(
            (column(&now, "qfi"), &now["released"]),
            (
                json!([qfi, qfi]),
                &json!([{"name": "edge", "reason": "NotTransferable"}])
            )
        );
        all_work(&lab, &now)?;
        lab.restart_operator()?;
    }
    download.finish()?;
    until_tunnels(&lab, "east-0", 2).and(until_tunnels(&lab, "west-0", 0))?;
    lab.until_metric("operator", "_sessions", |sessions| sessions == 2)?;
    let lost = before["sessions"][2]["ipv4"].as_str().unwrap();
    assert!(!shell(&lab, "phone-3", "ip address; ip rule")?.contains(lost));
    knock(&lab, "internet", lost.parse()?)?;
    lab.dropped("east-0", "no_session").map(drop)
}

#[test]
fn a_change_of_system_keeps_the_address_even_where_a_move_would_reanchor() -> Result<()> {
    let lab = three_sessions()?;
    route_egress(&lab, "Reanchor")?;
    let (before, mut download) = (
        lab.settled("phone-3")?,
        Download::start(&lab.host("phone-3"), INTERNET)?,
    );
    let moved = lab.hand_over("phone-3", "enb-west")?;
    assert_eq!(
        (&*hops(&moved.serving), address(&moved)),
        ("west-0:Relay east-0:Anchor", address(&before))
    );
    download.advance(500_000)?;
    download.finish()?;

    // The next move within one system is an ordinary one.
    lab.apply(&object(
        "BaseStation",
        "mine",
        json!({"address": "198.18.0.98", "trackingArea": 2}),
    ))?;
    lab.edit_attachment("phone-3", json!({"baseStation": "mine"}))?;
    let ue = lab.until("phone-3", "programmed", UserEquipment::is_programmed)?;
    assert_eq!(
        hops(&ue.established("internet").context("no session")?.serving),
        "west-0:Anchor"
    );
    Ok(())
}

#[test]
fn the_ue_can_leave_a_session_behind_and_ask_for_it_again() -> Result<()> {
    let lab = three_sessions()?;
    lab.edit_attachment(
        "phone-3",
        json!({"transfer": {"system": "EPS", "leftBehind": ["ims", "edge"]}}),
    )?;
    assert_eq!(
        column(&status(&lab)?, "name"),
        json!(["internet", "ims", "edge"])
    );
    lab.move_to("phone-3", "enb-west")?;
    assert_eq!(
        status(&lab)?["released"],
        json!([{"name": "ims", "reason": "LeftBehind"}, {"name": "edge", "reason": "LeftBehind"}])
    );
    until_tunnels(&lab, "east-0", 1)?;
    lab.edit_attachment("phone-3", json!({"transfer": {"leftBehind": ["edge"]}}))?;
    let now = status(&lab)?;
    assert_eq!(column(&now, "name"), json!(["internet", "ims"]));
    all_work(&lab, &now)
}

#[test]
fn under_handover_attach_sessions_move_one_at_a_time() -> Result<()> {
    let lab = three_sessions()?;
    lab.edit("phone-3", json!({"spec": {"transferBy": "HandoverAttach"}}))?;
    let (before, download) = (
        status(&lab)?,
        Download::start(&lab.host("phone-3"), INTERNET)?,
    );
    assert_eq!(before["systemEntry"], "HandoverAttach");

    // At a base station that the simulator does not play, the test asks for each session itself.
    lab.apply(&object(
        "BaseStation",
        "mine",
        json!({"address": "198.18.0.98", "trackingArea": 2}),
    ))?;
    for (requested, stations) in [
        (json!([]), json!(["enb-east", "enb-east", "enb-east"])),
        (json!(["ims"]), json!(["enb-east", "mine"])),
        (json!(["ims", "internet"]), json!(["mine", "mine"])),
    ] {
        lab.edit_attachment(
            "phone-3",
            json!({"baseStation": "mine", "transfer": {"system": "EPS", "requested": requested}}),
        )?;
        assert_eq!(
            column(
                &json!(
                    lab.until("phone-3", "programmed", UserEquipment::is_programmed)?
                        .status
                ),
                "baseStation"
            ),
            stations
        );
    }
    lab.move_to("phone-3", "enb-east")?;
    assert_eq!(
        lab.apiserver
            .kubectl("get ue phone-3 -o jsonpath={.spec.attachment.transfer}")?,
        r#"{"requested":["internet","ims"],"system":"5GS"}"#
    );
    all_work(&lab, &status(&lab)?)?;
    download.finish().map(drop)
}

#[test]
fn with_no_session_that_can_move_the_phone_attaches_anew() -> Result<()> {
    let lab = three_sessions()?;
    lab.edit(
        "phone-3",
        json!({"spec": {"sessions": [{"name": "only", "dataNetwork": "internet", "transferable": false}]}}),
    )?;
    assert_eq!(status(&lab)?["systemEntry"], "InitialAttach");
    let moved = lab.move_to("phone-3", "enb-west")?;
    assert_eq!(hops(&moved.serving), "west-0:Anchor");
    assert_eq!(
        lab.metric("simulator", r#"{procedure="initial_attach"}"#)?,
        1
    );
    until_tunnels(&lab, "east-0", 0)?;
    assert_eq!(
        check_connectivity(&lab, "phone-3", INTERNET)?,
        address(&moved).to_string()
    );
    Ok(())
}

#[test]
fn every_criterion_must_hold_unless_it_is_stated_outright() -> Result<()> {
    let lab = three_sessions()?;
    let (slice, unmapped) = (json!({"sst": 1, "sd": "00000a"}), json!({"sst": 2}));
    let criteria = json!({
        "requireQos": true,
        "addressRanges": ["100.64.0.0/17"],
        "slices": [slice, unmapped],
        "apns": [{"apn": "sliced", "slice": slice}],
    });
    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"interworking": criteria}}),
    )?;
    programmed(&lab, "datanetwork/internet")?;
    // The decision is made when a session is created, and stands.
    assert_eq!(
        status(&lab)?["sessions"][0]["interworking"]["apn"],
        "web.example"
    );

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
            json!({"slice": unmapped}),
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
    let sessions = cases.iter().enumerate().map(|(index, (change, _))| {
        let mut session =
            json!({"name": format!("s{index}"), "dataNetwork": "internet", "qci": 9, "slice": slice});
        session.as_object_mut().unwrap().extend(change.as_object().unwrap().clone());
        session
    });
    lab.edit(
        "phone-3",
        json!({"spec": {"sessions": Vec::from_iter(sessions)}}),
    )?;
    let decided = column(&status(&lab)?, "interworking");
    for (index, (change, expected)) in cases.iter().enumerate() {
        let found =
            ["transferable", "reason", "apn", "bearerId"].map(|field| &decided[index][field]);
        assert_eq!(json!(found), *expected, "{change}");
    }
    Ok(())
}
