//! A phone's life under an MME, from attach to detach.

use std::net::UdpSocket;

use anyhow::Result;
use baton_crds::Path;
use baton_e2e::{
    capture::{Capture, Packets},
    lab::{ENGINEERING, FINANCE, INTERNET, Lab},
};
use serde_json::{Value, json};

use super::{
    gtpv2::{S1U_SGW, cause, message},
    handset::{HANDSET, IMSI, handset_session, has_s11_context, until_detached, with_enbs},
    mme::Mme,
};
use crate::support::{
    setup::set_team,
    status::{current_ue, hops, until_session},
};

/// Returns the F-TEID that an eNB must be given for a path's uplink, as `mme.py` summarises one.
fn uplink_fteid(path: &Path) -> Value {
    json!([S1U_SGW, path.uplink.address, path.uplink.teid])
}

/// Returns the F-TEID in a response's first bearer context.
fn bearer_fteid(response: &Value) -> &Value {
    &response["bearers"][0]["fteid0"]
}

#[test]
fn a_stock_mme_takes_a_phone_from_attach_to_detach_over_a_lossy_link() -> Result<()> {
    let lab = with_enbs(&[])?;
    let capture = Capture::start(&lab.apiserver)?;
    let mme = Mme::start(&lab)?;
    assert_eq!(mme.call("echo", json!({}))?["restart_counter"], 1);

    // The phone attaches, and is told what its status says.
    let created = mme.attach(IMSI, "east")?;
    let home = handset_session(&lab)?;
    assert_eq!(hops(&home.serving), "office-0:Local east-0:Anchor");
    assert_eq!(*bearer_fteid(&created), uplink_fteid(&home.serving));
    assert_eq!(
        json!(home.max_bit_rate),
        json!({"uplink": 20_000_000, "downlink": 50_000_000})
    );
    assert_eq!(created["address"], json!(home.serving.ipv4));
    assert_eq!(created["dns"], json!(["203.0.113.53"]));
    assert_eq!(created["mtu"], 1400);
    assert_eq!(created["supportsDataOff"], true);
    mme.open_udp_flow(&lab, ENGINEERING)?;
    let server = mme.open_udp_flow(&lab, INTERNET)?;

    go_idle_at_home(&mme, &server)?;
    suspend_and_resume(&lab, &mme, &server)?;
    switch_data_off_and_on(&lab, &mme)?;
    hand_over_to_the_west(&lab, &mme, &server, bearer_fteid(&created))?;
    go_idle_away_from_home(&lab, &mme)?;
    detach(&lab, &mme)?;

    // The MME has sent every request several times.
    assert!(lab.metric("s11", "repeated_requests_total")? > 20);
    check_messages(&capture.finish()?)
}

/// Pages the idle phone. At home there is no shorter path, so it keeps its address.
fn go_idle_at_home(mme: &Mme, server: &UdpSocket) -> Result<()> {
    mme.request(message::RELEASE_ACCESS_BEARERS_REQUEST)?;
    server.send(b"while idle")?;
    assert_eq!(mme.expect(message::DOWNLINK_DATA_NOTIFICATION)?["ebi"], 5);
    let service_request = json!({"enb": "east", "kind": message::MODIFY_ACCESS_BEARERS_REQUEST});
    mme.accepted("connect", service_request)?;
    assert_eq!(mme.receive()?, "while idle");
    Ok(())
}

/// Suspends the phone, as for a circuit-switched call. It is paged only once it has resumed.
fn suspend_and_resume(lab: &Lab, mme: &Mme, server: &UdpSocket) -> Result<()> {
    let suspend = json!({"kind": message::SUSPEND_NOTIFICATION, "imsi": IMSI});
    mme.accepted("request", suspend)?;
    server.send(b"while suspended")?;
    lab.until(HANDSET, "holding downlink", |ue| {
        let status = ue.status.as_ref();
        status.is_some_and(|status| status.paging && status.resume_id.is_some())
    })?;

    let resume = json!({"kind": message::RESUME_NOTIFICATION, "imsi": IMSI});
    mme.accepted("request", resume)?;
    mme.expect(message::DOWNLINK_DATA_NOTIFICATION)?;
    mme.connect("east")?;
    assert_eq!(mme.receive()?, "while suspended");
    Ok(())
}

/// Has the phone report data off, and then on, in Bearer Resource Commands.
fn switch_data_off_and_on(lab: &Lab, mme: &Mme) -> Result<()> {
    let update = mme.call("switch_data", json!({"off": true}))?;
    assert_eq!(update["type"], message::UPDATE_BEARER_REQUEST);
    assert_eq!(update["supportsDataOff"], true);
    mme.send_datagram(INTERNET)?;
    lab.dropped("east-0", "data_off")?;
    mme.call("switch_data", json!({"off": false}))?;
    Ok(())
}

/// Prepares and cancels an S1 handover, and then prepares and completes one.
fn hand_over_to_the_west(lab: &Lab, mme: &Mme, server: &UdpSocket, uplink: &Value) -> Result<()> {
    // An indirect tunnel is made only to another eNB, and deleting it cancels the handover.
    let to_itself = mme.call("forward", json!({"target": "east"}))?;
    assert_eq!(to_itself["cause"], cause::DATA_FORWARDING_NOT_SUPPORTED);
    let prepared = mme.accepted("forward", json!({"target": "west"}))?;
    assert_eq!(prepared["forwarded"], "left over");
    mme.request(message::DELETE_INDIRECT_TUNNEL_REQUEST)?;
    assert_eq!(handset_session(lab)?.target, None);

    // The completed handover keeps the uplink endpoint, since a stock MME cannot pass a new one on.
    mme.accepted("forward", json!({"target": "west"}))?;
    let moved = mme.accepted("connect", json!({"enb": "west", "locate": true}))?;
    mme.request(message::DELETE_INDIRECT_TUNNEL_REQUEST)?;
    assert_eq!(bearer_fteid(&moved), uplink);
    server.send(b"same connection")?;
    assert_eq!(mme.receive()?, "same connection");

    // So the office's gateway is still on the path, but it only relays now.
    let relayed = r#"{outcome="relayed_uplink"}"#;
    let to_subnet = r#"packets_total{outcome="to_subnet"}"#;
    let relayed_before = lab.metric("office-0", relayed)?;
    let to_subnet_before = lab.metric("office-0", to_subnet)?;
    mme.send_datagram(ENGINEERING)?;
    lab.wait_for_metric("office-0", relayed, |count| count > relayed_before)?;
    assert_eq!(lab.metric("office-0", to_subnet)?, to_subnet_before);
    assert_eq!(handset_session(lab)?.subnets, []);
    Ok(())
}

/// Lets the phone go idle in the west, where it is asked to come again and gets the short path.
fn go_idle_away_from_home(lab: &Lab, mme: &Mme) -> Result<()> {
    mme.request(message::RELEASE_ACCESS_BEARERS_REQUEST)?;
    let deletion = mme.expect(message::DELETE_BEARER_REQUEST)?;
    assert_eq!(deletion["ebi"], 5);
    assert_eq!(deletion["cause"], cause::REACTIVATION_REQUESTED);
    until_detached(lab)?;

    mme.attach(IMSI, "west")?;
    assert_eq!(hops(&handset_session(lab)?.serving), "west-0:Anchor");
    mme.open_udp_flow(lab, INTERNET)?;
    Ok(())
}

/// Deletes the phone's only session, and checks that nothing is left by the time of the response.
fn detach(lab: &Lab, mme: &Mme) -> Result<()> {
    let delete = json!({"kind": message::DELETE_SESSION_REQUEST, "bearer": 5});
    mme.accepted("request", delete)?;
    let ue = current_ue(lab, HANDSET)?;
    assert!(ue.spec.attachment.is_none());
    assert!(ue.established("internet").is_none());
    assert!(!has_s11_context(&ue));

    let release = json!({"kind": message::RELEASE_ACCESS_BEARERS_REQUEST});
    assert_eq!(
        mme.call("request", release)?["cause"],
        cause::CONTEXT_NOT_FOUND
    );
    Ok(())
}

/// Checks that tshark finds no fault in the front end's messages, and that it saw every type.
fn check_messages(packets: &Packets) -> Result<()> {
    let faulty = packets.matching(
        "gtpv2 && !icmp && ip.src == 198.18.0.1 && (_ws.malformed || _ws.expert.severity >= note)",
    )?;
    assert_eq!(faulty, [""; 0]);
    for message_type in [
        message::ECHO_RESPONSE,
        message::CREATE_SESSION_RESPONSE,
        message::MODIFY_BEARER_RESPONSE,
        message::DELETE_SESSION_RESPONSE,
        message::UPDATE_BEARER_REQUEST,
        message::DELETE_BEARER_REQUEST,
        message::SUSPEND_ACKNOWLEDGE,
        message::RESUME_ACKNOWLEDGE,
        message::CREATE_INDIRECT_TUNNEL_RESPONSE,
        message::DELETE_INDIRECT_TUNNEL_RESPONSE,
        message::RELEASE_ACCESS_BEARERS_RESPONSE,
        message::DOWNLINK_DATA_NOTIFICATION,
        message::MODIFY_ACCESS_BEARERS_RESPONSE,
    ] {
        let found = packets.matching(&format!("gtpv2.message_type == {message_type}"))?;
        assert!(!found.is_empty(), "{message_type}");
    }
    Ok(())
}

#[test]
fn an_mme_that_passes_endpoints_on_gets_the_best_path_at_each_move() -> Result<()> {
    let lab = with_enbs(&["--endpoint-changes"])?;
    let mme = Mme::start(&lab)?;
    mme.attach(IMSI, "east")?;
    let home = handset_session(&lab)?;
    let server = mme.open_udp_flow(&lab, INTERNET)?;
    for (enb, expected_path) in [
        ("west", "west-0:Relay east-0:Anchor"),
        ("east", "office-0:Local east-0:Anchor"),
    ] {
        mme.accepted("forward", json!({"target": enb}))?;
        let arrival = json!({"enb": enb, "locate": true, "update_uplink": true});
        let moved = mme.accepted("connect", arrival)?;
        let path = handset_session(&lab)?.serving;
        assert_eq!(hops(&path), expected_path);
        assert_eq!(path.ipv4, home.serving.ipv4);
        assert_eq!(*bearer_fteid(&moved), uplink_fteid(&path));
        server.send(enb.as_bytes())?;
        assert_eq!(mme.receive()?, enb);
    }
    mme.open_udp_flow(&lab, ENGINEERING)?;

    // Access ends at once, though the gateway leaves the path only when the MME can be told.
    let uplink = handset_session(&lab)?.serving.uplink;
    set_team(&lab, HANDSET, "finance")?;
    until_session(&lab, HANDSET, "in finance", |session| {
        session.subnets.iter().all(|name| name.0 == "finance")
    })?;
    mme.send_datagram(ENGINEERING)?;
    lab.dropped("office-0", "subnet_forbidden")?;
    mme.open_udp_flow(&lab, FINANCE)?;
    assert_eq!(handset_session(&lab)?.serving.uplink, uplink);
    Ok(())
}
