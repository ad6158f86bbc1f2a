//! A base station restarts, and answers downlink with an Error Indication (TS 29.281 clause 7.3.1).

use std::{
    net::UdpSocket,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use baton_crds::UserEquipment;
use baton_e2e::{
    WAIT_TIMEOUT, eventually,
    lab::{INTERNET, Lab},
    traffic,
};
use baton_gtpu::{Endpoint, Message, PORT, Teid, signalling};
use serde_json::json;

use super::{
    streams::{DATAGRAMS_PER_SECOND, assert_no_outage, start_streams},
    timing::{NO_FALLBACKS, REACTION},
};
use crate::support::{
    packets::DISCARD_PORT,
    setup::{SPARE, add_phone, add_spare_station, use_routed_egress},
    status::{is_paged, until_session, until_ue_programmed},
};

/// The static address of phone-3, whose base station the test plays.
const PHONE_ADDRESS: &str = "100.64.3.3";
/// The base station's TEID before its restart.
const OLD_TEID: Teid = Teid(7);
/// The base station's TEID after its restart.
const NEW_TEID: Teid = Teid(8);

#[test]
fn after_an_error_indication_the_session_buffers_and_pages() -> Result<()> {
    let mut lab = Lab::campus(NO_FALLBACKS)?;
    use_routed_egress(&lab, "Relay")?;
    add_spare_station(&lab)?;
    add_phone(&lab, 3, "mine", json!({"ipv4": PHONE_ADDRESS}))?;
    set_downlink_teid(&lab, OLD_TEID)?;
    let station = traffic::udp_socket(&lab.host("spare"), (SPARE, PORT))?;
    let server = traffic::udp_socket(&lab.host("internet"), (INTERNET, 0))?;
    server.connect((PHONE_ADDRESS, DISCARD_PORT))?;
    let bystander = start_streams(&lab, "phone-2", INTERNET)?;

    // One Error Indication is enough to stop downlink to the old tunnel.
    server.send(&[0])?;
    let (_, gateway) = traffic::receive_gtpu(&station)?;
    let lost_tunnel = Endpoint {
        address: SPARE.into(),
        teid: OLD_TEID,
    };
    let mut indication = Vec::new();
    signalling::error_indication(lost_tunnel, PORT, &mut indication);
    station.send_to(&indication, gateway)?;
    let outage = send_until_buffered(&lab, &server, &station)?;
    println!("outage, Error Indication: {outage:?}");
    until_session(&lab, "phone-3", "buffering", |session| {
        session.lost_tunnel.is_some()
    })?;

    // Later downlink is buffered and pages the phone, which a new operator does not forget.
    for number in 1..=50 {
        server.send(&[number])?;
    }
    lab.until("phone-3", "paged", is_paged)?;
    lab.restart_operator()?;
    lab.leader(3)?;

    // The new tunnel gets all of it, in order.
    let reconnected = set_downlink_teid(&lab, NEW_TEID)?;
    assert!(!reconnected.status.context("no status")?.paging);
    for number in 0..=50 {
        let (datagram, _) = traffic::receive_gtpu(&station)?;
        let message = Message::parse(&datagram)?;
        assert_eq!(message.header.teid, NEW_TEID);
        assert_eq!(message.payload.last(), Some(&number));
    }
    assert_no_outage("another phone's tunnel lost", bystander)
}

/// Gives phone-3's session the base station's TEID, and returns the UE once it is Programmed.
fn set_downlink_teid(lab: &Lab, teid: Teid) -> Result<UserEquipment> {
    let tunnel = json!({"session": "internet", "baseStation": "mine", "teid": teid.0});
    lab.edit_attachment("phone-3", json!({"tunnels": [tunnel]}))?;
    until_ue_programmed(lab, "phone-3")
}

/// Sends downlink, one datagram at a time, until east-0 buffers one, which then stays there.
///
/// Returns for how long datagrams still went to the old tunnel, where a phone would lose them.
/// Fails if that is longer than [`REACTION`].
fn send_until_buffered(lab: &Lab, server: &UdpSocket, station: &UdpSocket) -> Result<Duration> {
    let began = Instant::now();
    station.set_read_timeout(Some(Duration::from_millis(20)))?;
    loop {
        let outage = began.elapsed();
        server.send(&[0])?;
        if !eventually(|| reached_station(lab, station))? {
            station.set_read_timeout(Some(WAIT_TIMEOUT))?;
            return Ok(outage);
        }
        ensure!(outage < REACTION, "downlink still comes after {outage:?}");
        thread::sleep(Duration::from_secs(1) / DATAGRAMS_PER_SECOND);
    }
}

/// Whether the last datagram reached the base station, or was buffered. Fails while neither holds.
fn reached_station(lab: &Lab, station: &UdpSocket) -> Result<bool> {
    if traffic::receive_gtpu(station).is_ok() {
        return Ok(true);
    }
    let buffered = lab.metric("east-0", r#"{outcome="buffered"}"#)?;
    ensure!(buffered > 0, "the datagram is on its way");
    Ok(false)
}
