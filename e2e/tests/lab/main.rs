//! End-to-end tests. Each starts a lab of its own, and leaves its logs in `target/runs`.

mod access;
mod attach;
mod bad_input;
mod control;
mod data_off;
mod domains;
mod faults;
mod foreign_core;
mod handover;
mod inspection;
mod interworking;
mod ipv6;
mod manifests;
mod offices;
mod paths;
mod policies;
mod s11;
mod sleep;
mod usage;
mod validation;
mod wire;

use std::{net::IpAddr, time::Duration};

use anyhow::{Context, Result, ensure};
use baton_crds::{Path, SessionStatus};
use baton_e2e::{
    eventually,
    handover_load::country,
    lab::{ENGINEERING, FINANCE, INTERNET, Lab, Options, engine},
    process::{inside, run},
    traffic::{self, ping},
    wait_for,
    web::{self, Download},
};
use baton_simulator::mobility::is_settled;
use serde_json::json;

fn campus() -> Result<Lab> {
    Lab::campus(Options::default())
}

/// Such as `office-0:Local east-0:Anchor`.
fn hops(path: &Path) -> String {
    Vec::from_iter(
        path.hops
            .iter()
            .map(|hop| format!("{}:{:?}", hop.gateway, hop.role)),
    )
    .join(" ")
}

fn address(session: &SessionStatus) -> IpAddr {
    session.serving.ipv4.expect("the session has an address").0
}

/// Returns the phone's address as the server saw it.
fn check_connectivity(lab: &Lab, phone: &str, server: IpAddr) -> Result<String> {
    Ok(traffic::check_connectivity(&lab.host(phone), &lab.host_of(server), server)?.to_string())
}

/// Sends one datagram that is expected to be dropped.
fn knock(lab: &Lab, from: &str, to: IpAddr) -> Result<()> {
    traffic::udp_socket(&lab.host(from), traffic::any_address(to))?.send_to(b"knock", (to, 9))?;
    Ok(())
}

fn shell(lab: &Lab, host: &str, command: &str) -> Result<String> {
    run(inside(&lab.host(host), "sh").args(["-ec", command]), "")
}

fn object(kind: &str, name: &str, spec: serde_json::Value) -> String {
    json!({"apiVersion": "baton.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec})
        .to_string()
}

/// A UE with one session, in `internet` unless `session` says otherwise.
fn phone(number: u32, station: &str, mut session: serde_json::Value) -> String {
    session["name"] = json!("internet");
    session["dataNetwork"] = session
        .get("dataNetwork")
        .cloned()
        .unwrap_or(json!("internet"));
    let spec = json!({
        "imsi": format!("00101{number:010}"),
        "sessions": [session],
        "attachment": {"baseStation": station},
    });
    object("UserEquipment", &format!("phone-{number}"), spec)
}

fn route_egress(lab: &Lab, continuity: &str) -> Result<()> {
    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"continuity": continuity, "egress": {"nat": false}}}),
    )?;
    programmed(lab, "datanetwork/internet")
}

/// Waits until an object's current generation is Programmed.
fn programmed(lab: &Lab, object: &str) -> Result<()> {
    eventually(|| {
        lab.apiserver.kubectl(&format!(
            "wait --for=condition=Programmed --timeout=5s {object}"
        ))
    })
    .map(drop)
}

/// Makes `baton-spare` the base station `mine`, in the east, and waits until east-0 hears it.
fn declare_spare(lab: &Lab) -> Result<()> {
    lab.apply(&object(
        "BaseStation",
        "mine",
        json!({"address": "198.18.0.98", "trackingArea": 1}),
    ))?;
    let (socket, mut echo) = (
        traffic::udp_socket(&lab.host("spare"), ([198, 18, 0, 98], 0))?,
        Vec::new(),
    );
    socket.set_read_timeout(Some(Duration::from_millis(200)))?;
    baton_gtpu::signalling::echo_request(0, &mut echo);
    eventually(|| {
        socket
            .send_to(&echo, "198.18.0.21:2152")
            .map_err(Into::into)
            .and_then(|_| traffic::receive(&socket))
    })
    .map(drop)
}

fn until_tunnels(lab: &Lab, gateway: &str, count: u64) -> Result<()> {
    lab.until_metric(gateway, "_tunnels", |tunnels| tunnels == count)
        .map(drop)
}

const SHORT_GRACE: Options = Options {
    operator_flags: &["--grace=1s", "--rest=1s"],
    ..Options::STANDARD
};
