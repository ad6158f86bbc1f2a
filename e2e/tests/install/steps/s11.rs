//! The step that plays an MME to the chart's S11 front end.

use std::net::UdpSocket;

use anyhow::{Result, ensure};
use baton_e2e::{
    cluster::Cluster,
    eventually,
    s11::{create_session, modify_bearer},
    traffic::{receive, udp_socket},
};
use baton_gtpc::{Cause, Elements, Fteid, Kind, Message, PORT};
use serde_json::json;

use super::helpers::{get, kubectl, patch_spec};

/// An IMSI that no UserEquipment has.
const GUEST_IMSI: &str = "001010000000077";
/// A tracking area that no BaseStation has.
const NEW_TRACKING_AREA: u16 = 7;

/// Attaches an unknown IMSI at an unknown eNB, and then deletes its session.
pub fn an_mme_attaches_a_guest_at_an_enb_that_is_learned(cluster: &Cluster) -> Result<()> {
    let admit_guests = json!({"admitUnknownImsis": true});
    patch_spec(cluster, "datanetwork internet", admit_guests)?;
    let service_area = json!({"serviceArea": {"trackingAreas": [1, NEW_TRACKING_AREA]}});
    patch_spec(cluster, "gatewaypool east", service_area)?;
    eventually(|| {
        kubectl(
            cluster,
            "wait gatewaypool/east --for=condition=Programmed --timeout=0",
        )
    })?;

    let mme = udp_socket(&cluster.apiserver.host("core"), ([198, 18, 0, 1], 0))?;
    let front_end_pod = "pod -l app.kubernetes.io/name=baton-s11";
    mme.connect((get(cluster, front_end_pod, "{..podIP}")?, PORT))?;

    let elements = create_session(GUEST_IMSI, NEW_TRACKING_AREA);
    let response = send_request(&mme, Kind::CREATE_SESSION_REQUEST, 0, elements)?;
    let sgw_teid = response.get(0).map_or(0, |sender: Fteid| sender.teid);
    let elements = modify_bearer([198, 18, 0, 97].into(), 1);
    send_request(&mme, Kind::MODIFY_BEARER_REQUEST, sgw_teid, elements)?;

    let guest = format!("ue guest-{GUEST_IMSI}");
    assert_eq!(get(cluster, &guest, "{..downlink.address}")?, "198.18.0.97");

    let elements = Elements::default();
    send_request(&mme, Kind::DELETE_SESSION_REQUEST, sgw_teid, elements)?;
    Ok(())
}

/// Sends a request, and returns the information elements of a response that accepts it.
fn send_request(mme: &UdpSocket, kind: Kind, teid: u32, elements: Elements) -> Result<Elements> {
    mme.send(&Message::new(kind, Some(teid), 1, elements).encode())?;
    let response = Message::parse(&receive(mme)?)?.elements;
    ensure!(response.get(0) == Some(Cause::ACCEPTED), "{response:?}");
    Ok(response)
}
