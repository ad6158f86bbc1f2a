//! Idle, suspend and resume.

use baton_crds::{ResumeId, UserEquipment};
use baton_e2e::{WAIT_TIMEOUT, traffic::UdpFlow};
use nix::sys::signal::Signal;

use super::*;

fn put_to_sleep(lab: &Lab, ue: &str, state: &str) -> Result<SessionStatus> {
    lab.edit_attachment(ue, json!({"state": state}))?;
    lab.settled(ue)
}

fn is_paged(ue: &UserEquipment) -> bool {
    ue.status.as_ref().is_some_and(|status| status.paging)
}

fn resume_id(lab: &Lab, ue: &str) -> Result<Option<ResumeId>> {
    Ok(lab
        .until(ue, "there", |_| true)?
        .status
        .and_then(|status| status.resume_id))
}

fn send_down(udp_flow: &UdpFlow, numbers: std::ops::Range<u8>) -> Result<()> {
    numbers
        .into_iter()
        .try_for_each(|number| udp_flow.server.send(&[number; 924]).map(drop))?;
    Ok(())
}

fn receive_down(udp_flow: &UdpFlow, count: usize) -> Result<Vec<u8>> {
    (0..count)
        .map(|_| Ok(traffic::receive(&udp_flow.phone)?[0]))
        .collect()
}

/// Wakes the phone at enb-west with one datagram while the operator is held, so there is no new path.
fn wake_before_the_path_switch(lab: &mut Lab, state: &str, uplink_from: &str) -> Result<()> {
    lab.move_to("phone-2", "enb-east")?;
    let (udp_flow, awake) = (
        lab.open_udp_flow("phone-2", INTERNET)?,
        lab.settled("phone-2")?,
    );
    lab.annotate("phone-2", "uplink-from", uplink_from)?;
    lab.annotate("phone-2", "camped-at", "enb-west")?;
    assert_eq!(
        put_to_sleep(lab, "phone-2", state)?.serving.uplink,
        awake.serving.uplink
    );
    let relayed = lab.metric("west-0", r#"{outcome="relayed_uplink"}"#)?;

    lab.operators[0].signal(Signal::SIGSTOP)?;
    udp_flow.phone.send(b"early")?;
    lab.until("phone-2", "awake", |ue| {
        ue.spec
            .attachment
            .as_ref()
            .is_some_and(|a| a.base_station.0 == "enb-west")
    })?;
    if uplink_from == "answer" {
        lab.operators[0].signal(Signal::SIGCONT)?;
    }
    assert_eq!(traffic::receive(&udp_flow.server)?, b"early");
    assert_eq!(
        lab.metric("west-0", r#"{outcome="relayed_uplink"}"#)? - relayed,
        u64::from(uplink_from == "answer")
    );

    lab.operators[0].signal(Signal::SIGCONT)?;
    assert_eq!(
        hops(&lab.settled("phone-2")?.serving),
        "west-0:Relay east-0:Anchor"
    );
    udp_flow.exchange(b"on the new path")
}

#[test]
fn an_idle_phone_is_paged_once_and_gets_its_buffer_in_order_wherever_it_wakes() -> Result<()> {
    let lab = Lab::campus(Options {
        gateway_flags: &["--session-buffer=50000"],
        ..Options::default()
    })?;
    let (internet, office) = (
        lab.open_udp_flow("phone-1", INTERNET)?,
        lab.open_udp_flow("phone-1", ENGINEERING)?,
    );
    lab.annotate("phone-1", "ignore-paging", "true")?;
    lab.annotate("phone-1", "camped-at", "enb-west")?;
    put_to_sleep(&lab, "phone-1", "Idle")?;
    send_down(&internet, 0..1)?;
    let paged = lab.until("phone-1", "paged", is_paged)?;
    send_down(&internet, 1..60)?;
    lab.until_metric("east-0", r#"{reason="buffer_full"}"#, |count| count == 10)?;
    assert_eq!(
        lab.until("phone-1", "there", |_| true)?
            .metadata
            .resource_version,
        paged.metadata.resource_version
    );

    lab.annotate("phone-1", "ignore-paging", "false")?;
    assert_eq!(receive_down(&internet, 1)?, [0]);
    send_down(&internet, 100..101)?;
    assert_eq!(
        receive_down(&internet, 50)?,
        Vec::from_iter((1..50).chain([100]))
    );
    assert_eq!(
        hops(&lab.settled("phone-1")?.serving),
        "west-0:Relay east-0:Anchor"
    );
    assert!(!is_paged(&lab.until("phone-1", "there", |_| true)?));

    // The office can page a phone too.
    lab.move_to("phone-1", "enb-east")?;
    put_to_sleep(&lab, "phone-1", "Idle")?;
    send_down(&office, 0..5)?;
    assert_eq!(receive_down(&office, 5)?, [0, 1, 2, 3, 4]);
    Ok(())
}

#[test]
fn downlink_that_goes_on_through_a_wake_stays_in_order() -> Result<()> {
    let lab = country(Options::default())?;
    let udp_flow = lab.open_udp_flow("phone-2", INTERNET)?;
    for station in ["gnb-far", "enb-west", "enb-east"] {
        lab.annotate("phone-2", "camped-at", station)?;
        put_to_sleep(&lab, "phone-2", "Idle")?;
        let streams = udp_flow.stream(1000)?;
        lab.until("phone-2", "awake", |ue| {
            ue.established("internet")
                .is_some_and(|s| s.serving.downlink.is_some())
        })?;
        assert_eq!(lab.settled("phone-2")?.serving.base_station.0, station);
        let tallies = streams.finish()?;
        assert!(
            tallies.iter().all(traffic::StreamCounts::is_perfect),
            "{tallies:?}"
        );
    }
    Ok(())
}

#[test]
fn the_path_may_be_chosen_before_radio_setup_or_after() -> Result<()> {
    let mut lab = campus()?;
    wake_before_the_path_switch(&mut lab, "Idle", "answer")?;
    wake_before_the_path_switch(&mut lab, "Idle", "context")?;
    assert_eq!(
        lab.metric("simulator", r#"{procedure="service_request"}"#)?,
        2
    );
    Ok(())
}

#[test]
fn a_new_site_learns_the_uplink_endpoint_from_the_context_or_from_the_answer() -> Result<()> {
    let mut lab = campus()?;
    wake_before_the_path_switch(&mut lab, "Suspended", "answer")?;
    wake_before_the_path_switch(&mut lab, "Suspended", "context")?;
    assert_eq!(lab.metric("simulator", r#"{procedure="resume"}"#)?, 2);
    Ok(())
}

#[test]
fn a_suspended_phone_is_found_by_its_id_and_resumes_at_any_site() -> Result<()> {
    let lab = Lab::campus(SHORT_GRACE)?;
    lab.serve(INTERNET)?;
    lab.patch("basestation/enb-east", json!({"spec": {"siteId": 0xabcde}}))?;
    programmed(&lab, "basestation/enb-east")?;
    for (round, station) in (1..).zip(["enb-east", "enb-west"]) {
        lab.annotate("phone-1", "camped-at", station)?;
        let (awake, asleep) = (
            lab.settled("phone-1")?,
            put_to_sleep(&lab, "phone-1", "Suspended")?,
        );
        assert_eq!(
            (address(&asleep), asleep.serving.uplink),
            (address(&awake), awake.serving.uplink)
        );
        let id = resume_id(&lab, "phone-1")?.context("no resume ID")?;
        assert!(id.0.starts_with("abcde") && id.0.len() == 10, "{id}");
        let find = || {
            lab.apiserver.kubectl(&format!(
                "get ue -o name --field-selector status.resumeId={id}"
            ))
        };
        assert_eq!(find()?, "userequipment.baton.dev/phone-1\n");

        // Nothing more may come from the phone afterwards, or it would wake from the next suspension.
        if station == "enb-east" {
            ping(&lab.host("phone-1"), INTERNET)?;
        } else {
            assert_eq!(
                web::visit(&lab.host("phone-1"), INTERNET, WAIT_TIMEOUT)?.to_string(),
                "203.0.113.21"
            );
        }
        lab.until("phone-1", "resumed", |ue| {
            ue.spec
                .attachment
                .as_ref()
                .is_some_and(|a| a.resume_id.is_none())
        })?;
        assert_eq!(lab.settled("phone-1")?.serving.base_station.0, station);
        assert_eq!(
            (find()?, lab.metric("simulator", r#"{procedure="resume"}"#)?),
            (String::new(), round)
        );
    }
    until_tunnels(&lab, "office-0", 0)
}

#[test]
fn an_unknown_or_expired_resume_id_builds_nothing() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--resume-lifetime=8s"],
        ..Options::default()
    })?;
    let asleep = put_to_sleep(&lab, "phone-2", "Suspended")?;
    let id = resume_id(&lab, "phone-2")?.context("no resume ID")?;
    let present = |id: &str| {
        lab.edit_attachment(
            "phone-2",
            json!({"state": "Connected", "baseStation": "enb-west", "resumeId": id}),
        )?;
        let message = lab.refused("phone-2", "UnknownResumeId")?;
        assert_eq!(
            lab.until("phone-2", "there", |_| true)?
                .established("internet"),
            Some(&asleep)
        );
        assert_eq!(lab.metric("west-0", "_tunnels")?, 0);
        lab.edit_attachment(
            "phone-2",
            json!({"state": "Suspended", "baseStation": "enb-east", "resumeId": null}),
        )?;
        lab.settled("phone-2").map(|_| message)
    };
    assert!(present("0123456789")?.contains("cannot resume with ID 0123456789"));
    lab.until("phone-2", "expired", |ue| {
        ue.status
            .as_ref()
            .is_some_and(|status| status.resume_id.is_none())
    })?;
    assert!(present(&id.0)?.contains("expired"));

    ping(&lab.host("phone-2"), INTERNET)?;
    assert_eq!(
        lab.metric("simulator", r#"{procedure="service_request"}"#)?,
        1
    );
    Ok(())
}
