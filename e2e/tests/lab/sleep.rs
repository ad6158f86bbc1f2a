//! Idle and suspended UEs: buffering, paging, service requests and resume.

use std::ops::Range;

use anyhow::{Context, Result};
use baton_crds::{ResumeId, SessionStatus};
use baton_e2e::{
    WAIT_TIMEOUT,
    handover_load::country,
    lab::{ENGINEERING, INTERNET, Lab, Options},
    traffic::{self, UdpFlow, ping},
    web,
};
use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::{
    packets::assert_perfect,
    setup::{SHORT_GRACE, campus, reconfigure, set_state},
    status::{
        current_ue, hops, is_paged, ue_address, until_metric_is, until_session, until_tunnels,
    },
};

/// The series that counts the simulator's service requests, by which idle phones wake.
const SERVICE_REQUESTS: &str = r#"{procedure="service_request"}"#;
/// The series that counts the simulator's resumes, by which suspended phones wake.
const RESUMES: &str = r#"{procedure="resume"}"#;
/// The series that counts uplink packets passed on towards the anchor.
const RELAYED: &str = r#"{outcome="relayed_uplink"}"#;

/// Returns the resume ID in a suspended UE's status.
fn resume_id(lab: &Lab, ue: &str) -> Result<ResumeId> {
    let status = current_ue(lab, ue)?.status.context("no status")?;
    status.resume_id.context("no resume ID")
}

/// Sends one datagram down for each number. Fifty of them fill a buffer of 50,000 bytes.
fn send_numbered(flow: &UdpFlow, numbers: Range<u8>) -> Result<()> {
    for number in numbers {
        flow.server.send(&[number; 924])?;
    }
    Ok(())
}

/// Returns the numbers of the next datagrams that reach the phone.
fn receive_numbered(flow: &UdpFlow, count: usize) -> Result<Vec<u8>> {
    let mut numbers = Vec::new();
    for _ in 0..count {
        numbers.push(traffic::receive(&flow.phone)?[0]);
    }
    Ok(numbers)
}

#[test]
fn an_idle_phone_is_paged_once_and_gets_its_buffer_in_order_wherever_it_wakes() -> Result<()> {
    let lab = Lab::campus(Options {
        gateway_flags: &["--session-buffer=50000"],
        ..Options::default()
    })?;
    let internet = lab.open_udp_flow("phone-1", INTERNET)?;
    let office = lab.open_udp_flow("phone-1", ENGINEERING)?;
    lab.annotate("phone-1", "ignore-paging", "true")?;
    lab.annotate("phone-1", "camped-at", "enb-west")?;
    set_state(&lab, "phone-1", "Idle")?;

    // The first datagram pages the phone. The rest cause no write, and the last ten find no room.
    send_numbered(&internet, 0..1)?;
    let paged = lab.until("phone-1", "paged", is_paged)?;
    send_numbered(&internet, 1..60)?;
    until_metric_is(&lab, "east-0", r#"{reason="buffer_full"}"#, 10)?;
    assert_eq!(
        current_ue(&lab, "phone-1")?.metadata.resource_version,
        paged.metadata.resource_version
    );

    // The phone wakes in the west, and gets the buffer before anything newer.
    lab.annotate("phone-1", "ignore-paging", "false")?;
    assert_eq!(receive_numbered(&internet, 1)?, [0]);
    send_numbered(&internet, 100..101)?;
    let expected: Vec<u8> = (1..50).chain([100]).collect();
    assert_eq!(receive_numbered(&internet, 50)?, expected);
    assert_eq!(
        hops(&lab.settled("phone-1")?.serving),
        "west-0:Relay east-0:Anchor"
    );
    assert!(!is_paged(&current_ue(&lab, "phone-1")?));

    // The office can page a phone too.
    lab.move_to("phone-1", "enb-east")?;
    set_state(&lab, "phone-1", "Idle")?;
    send_numbered(&office, 0..5)?;
    assert_eq!(receive_numbered(&office, 5)?, [0, 1, 2, 3, 4]);
    Ok(())
}

#[test]
fn downlink_that_goes_on_through_a_wake_stays_in_order() -> Result<()> {
    let lab = country(Options::default())?;
    let flow = lab.open_udp_flow("phone-2", INTERNET)?;
    for station in ["gnb-far", "enb-west", "enb-east"] {
        lab.annotate("phone-2", "camped-at", station)?;
        set_state(&lab, "phone-2", "Idle")?;
        let streams = flow.stream(1000)?;
        until_session(&lab, "phone-2", "awake", |session| {
            session.serving.downlink.is_some()
        })?;
        assert_eq!(lab.settled("phone-2")?.serving.base_station.0, station);
        assert_perfect(streams)?;
    }
    Ok(())
}

/// Where the base station at which a phone wakes gets the endpoint for the first uplink.
#[derive(Clone, Copy, PartialEq)]
enum UplinkFrom {
    /// It waits for the operator's answer, and uses the new path.
    Answer,
    /// It takes the old path's endpoint from the UE's context, and sends at once.
    Context,
}

impl UplinkFrom {
    /// Returns the value of the simulator's annotation `uplink-from`.
    fn annotation(self) -> &'static str {
        match self {
            Self::Answer => "answer",
            Self::Context => "context",
        }
    }
}

/// Puts phone-2 into `state` in the east, and wakes it in the west with one datagram.
///
/// The operator is frozen as the phone wakes, so no new path exists yet.
fn wake_before_the_path_switch(lab: &mut Lab, state: &str, uplink_from: UplinkFrom) -> Result<()> {
    lab.move_to("phone-2", "enb-east")?;
    let flow = lab.open_udp_flow("phone-2", INTERNET)?;
    let awake = lab.settled("phone-2")?;
    lab.annotate("phone-2", "uplink-from", uplink_from.annotation())?;
    lab.annotate("phone-2", "camped-at", "enb-west")?;
    let asleep = set_state(lab, "phone-2", state)?;
    assert_eq!(asleep.serving.uplink, awake.serving.uplink);
    let relayed_before = lab.metric("west-0", RELAYED)?;

    lab.operators[0].signal(Signal::SIGSTOP)?;
    flow.phone.send(b"early")?;
    lab.until("phone-2", "awake", |ue| {
        let attachment = ue.spec.attachment.as_ref();
        attachment.is_some_and(|attachment| attachment.base_station.0 == "enb-west")
    })?;

    // The datagram goes through the new relay only if the base station has waited for the answer.
    let waits_for_operator = uplink_from == UplinkFrom::Answer;
    if waits_for_operator {
        lab.operators[0].signal(Signal::SIGCONT)?;
    }
    assert_eq!(traffic::receive(&flow.server)?, b"early");
    let relayed = lab.metric("west-0", RELAYED)? - relayed_before;
    assert_eq!(relayed, u64::from(waits_for_operator));

    lab.operators[0].signal(Signal::SIGCONT)?;
    assert_eq!(
        hops(&lab.settled("phone-2")?.serving),
        "west-0:Relay east-0:Anchor"
    );
    flow.exchange(b"on the new path")
}

#[test]
fn the_path_may_be_chosen_before_radio_setup_or_after() -> Result<()> {
    let mut lab = campus()?;
    wake_before_the_path_switch(&mut lab, "Idle", UplinkFrom::Answer)?;
    wake_before_the_path_switch(&mut lab, "Idle", UplinkFrom::Context)?;
    assert_eq!(lab.metric("simulator", SERVICE_REQUESTS)?, 2);
    Ok(())
}

#[test]
fn a_new_site_learns_the_uplink_endpoint_from_the_context_or_from_the_answer() -> Result<()> {
    let mut lab = campus()?;
    wake_before_the_path_switch(&mut lab, "Suspended", UplinkFrom::Answer)?;
    wake_before_the_path_switch(&mut lab, "Suspended", UplinkFrom::Context)?;
    assert_eq!(lab.metric("simulator", RESUMES)?, 2);
    Ok(())
}

#[test]
fn a_suspended_phone_is_found_by_its_id_and_resumes_at_any_site() -> Result<()> {
    let lab = Lab::campus(SHORT_GRACE)?;
    lab.serve(INTERNET)?;
    reconfigure(&lab, "basestation/enb-east", json!({"siteId": 0xabcde}))?;
    for (station, resumes) in [("enb-east", 1), ("enb-west", 2)] {
        // A suspended session keeps its address and its uplink endpoint.
        lab.annotate("phone-1", "camped-at", station)?;
        let awake = lab.settled("phone-1")?;
        let suspended = set_state(&lab, "phone-1", "Suspended")?;
        assert_eq!(ue_address(&suspended), ue_address(&awake));
        assert_eq!(suspended.serving.uplink, awake.serving.uplink);

        // Its ID begins with the site's, and finds the UE.
        let id = resume_id(&lab, "phone-1")?;
        assert!(id.0.starts_with("abcde"), "{id}");
        assert_eq!(id.0.len(), 10, "{id}");
        let find_by_id = format!("get ue -o name --field-selector status.resumeId={id}");
        assert_eq!(
            lab.apiserver.kubectl(&find_by_id)?,
            "userequipment.baton.dev/phone-1\n"
        );

        // Uplink resumes the phone. The first time that is a ping, since a TCP connection's last
        // packets could wake the phone from the next suspension.
        if station == "enb-east" {
            ping(&lab.host("phone-1"), INTERNET)?;
        } else {
            let seen = web::visit(&lab.host("phone-1"), INTERNET, WAIT_TIMEOUT)?;
            assert_eq!(seen.to_string(), "203.0.113.21");
        }
        lab.until("phone-1", "resumed", |ue| {
            let attachment = ue.spec.attachment.as_ref();
            attachment.is_some_and(|attachment| attachment.resume_id.is_none())
        })?;
        assert_eq!(lab.settled("phone-1")?.serving.base_station.0, station);
        assert_eq!(lab.apiserver.kubectl(&find_by_id)?, "");
        assert_eq!(lab.metric("simulator", RESUMES)?, resumes);
    }
    until_tunnels(&lab, "office-0", 0)
}

#[test]
fn an_unknown_or_expired_resume_id_builds_nothing() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--resume-lifetime=8s"],
        ..Options::default()
    })?;
    let suspended = set_state(&lab, "phone-2", "Suspended")?;
    let id = resume_id(&lab, "phone-2")?;

    let message = fail_to_resume(&lab, "0123456789", &suspended)?;
    assert!(message.contains("cannot resume with ID 0123456789"));

    lab.until("phone-2", "expired", |ue| {
        let status = ue.status.as_ref();
        status.is_some_and(|status| status.resume_id.is_none())
    })?;
    assert!(fail_to_resume(&lab, &id.0, &suspended)?.contains("expired"));

    // Waking without an ID still works.
    ping(&lab.host("phone-2"), INTERNET)?;
    assert_eq!(lab.metric("simulator", SERVICE_REQUESTS)?, 1);
    Ok(())
}

/// Tries to resume phone-2 in the west with a bad ID, and returns the message of the refusal.
///
/// Checks that nothing has changed, and leaves the phone suspended in the east again.
fn fail_to_resume(lab: &Lab, id: &str, suspended: &SessionStatus) -> Result<String> {
    let resume = json!({"state": "Connected", "baseStation": "enb-west", "resumeId": id});
    lab.edit_attachment("phone-2", resume)?;
    let message = lab.refused("phone-2", "UnknownResumeId")?;
    let ue = current_ue(lab, "phone-2")?;
    assert_eq!(ue.established("internet"), Some(suspended));
    assert_eq!(lab.metric("west-0", "_tunnels")?, 0);

    let undo = json!({"state": "Suspended", "baseStation": "enb-east", "resumeId": null});
    lab.edit_attachment("phone-2", undo)?;
    lab.settled("phone-2")?;
    Ok(message)
}
