//! Starts labs, and creates and edits the objects in them.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    path::Path,
    time::Duration,
};

use anyhow::Result;
use baton_crds::SessionStatus;
use baton_e2e::{
    eventually,
    fake_gateway::FakeGateway,
    lab::{Lab, Options},
    traffic,
};
use baton_gtpu::{PORT, signalling};
use serde_json::{Value, json};

use super::status::programmed;

/// The first address of the host `spare`, where a test plays a base station or a core itself.
pub const SPARE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 98);
/// The second address of the host `spare`.
pub const OTHER_SPARE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 99);
/// The address of the gateway east-0 on the transport network.
pub const EAST: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 21);
/// The address and port on which east-0 receives GTP-U.
pub const EAST_GTPU: SocketAddr = SocketAddr::new(IpAddr::V4(EAST), PORT);

/// The nftables match, for [`Lab::block`], of what a gateway sends to the operator.
pub const CONTROL_STREAM: &str = "tcp dport 7443";

/// A lab whose operator soon removes old paths, and soon reuses addresses and TEIDs.
pub const SHORT_GRACE: Options = Options {
    operator_flags: &["--grace=1s", "--rest=1s"],
    ..Options::STANDARD
};

/// Starts a standard lab with `examples/campus.yaml` in it.
pub fn campus() -> Result<Lab> {
    Lab::campus(Options::default())
}

/// Returns the manifest of one of Baton's objects.
pub fn manifest(kind: &str, name: &str, spec: Value) -> String {
    json!({
        "apiVersion": "baton.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": spec,
    })
    .to_string()
}

/// Creates or updates one of Baton's objects.
pub fn apply_object(lab: &Lab, kind: &str, name: &str, spec: Value) -> Result<()> {
    lab.apply(&manifest(kind, name, spec))
}

/// Applies a JSON merge patch to the spec of an object such as `gatewaypool/east`.
pub fn patch_spec(lab: &Lab, object: &str, spec: Value) -> Result<()> {
    lab.patch(object, json!({"spec": spec}))
}

/// Patches an object's spec, and waits until the gateways have the result.
pub fn reconfigure(lab: &Lab, object: &str, spec: Value) -> Result<()> {
    patch_spec(lab, object, spec)?;
    programmed(lab, object)
}

/// Patches a pool's spec, and waits until every pool is ready.
pub fn edit_pool(lab: &Lab, pool: &str, spec: Value) -> Result<()> {
    patch_spec(lab, &format!("gatewaypool/{pool}"), spec)?;
    lab.pools_ready()?;
    Ok(())
}

/// Returns the manifest of `phone-<number>`, attached at `station`, with one session.
///
/// `session` holds the session's further fields. Its data network is `internet` by default.
pub fn phone_manifest(number: u32, station: &str, mut session: Value) -> String {
    session["name"] = json!("internet");
    if session.get("dataNetwork").is_none() {
        session["dataNetwork"] = json!("internet");
    }
    let spec = json!({
        "imsi": format!("00101{number:010}"),
        "sessions": [session],
        "attachment": {"baseStation": station},
    });
    manifest("UserEquipment", &format!("phone-{number}"), spec)
}

/// Creates the UE that [`phone_manifest`] describes.
pub fn add_phone(lab: &Lab, number: u32, station: &str, session: Value) -> Result<()> {
    lab.apply(&phone_manifest(number, station, session))
}

/// Sets the label by which the campus's subnets admit a UE.
pub fn set_team(lab: &Lab, ue: &str, team: &str) -> Result<()> {
    lab.edit(ue, json!({"metadata": {"labels": {"team": team}}}))?;
    Ok(())
}

/// Patches a UE's spec, waits until the UE has settled, and returns its first session.
pub fn edit_ue(lab: &Lab, ue: &str, spec: Value) -> Result<SessionStatus> {
    lab.edit(ue, json!({"spec": spec}))?;
    lab.settled(ue)
}

/// Makes a UE `Connected`, `Idle` or `Suspended`, and returns its first session once settled.
pub fn set_state(lab: &Lab, ue: &str, state: &str) -> Result<SessionStatus> {
    lab.edit_attachment(ue, json!({"state": state}))?;
    lab.settled(ue)
}

/// Turns off NAT for the data network `internet`, and sets its `continuity`.
pub fn use_routed_egress(lab: &Lab, continuity: &str) -> Result<()> {
    let spec = json!({"continuity": continuity, "egress": {"nat": false}});
    reconfigure(lab, "datanetwork/internet", spec)
}

/// Declares [`SPARE`] as the base station `mine` in the east, and waits until east-0 answers it.
pub fn add_spare_station(lab: &Lab) -> Result<()> {
    let spec = json!({"address": SPARE, "trackingArea": 1});
    apply_object(lab, "BaseStation", "mine", spec)?;

    let socket = traffic::udp_socket(&lab.host("spare"), (SPARE, 0))?;
    socket.set_read_timeout(Some(Duration::from_millis(200)))?;
    let mut echo_request = Vec::new();
    signalling::echo_request(0, &mut echo_request);
    eventually(|| {
        socket.send_to(&echo_request, EAST_GTPU)?;
        traffic::receive(&socket)
    })?;
    Ok(())
}

/// Connects to the operator in a gateway's place, claiming `address` for GTP-U.
pub fn fake_gateway(lab: &Lab, credentials: &Path, address: Ipv4Addr) -> Result<FakeGateway> {
    let operator = SocketAddr::from(([198, 18, 0, 1], 7443));
    FakeGateway::connect(&lab.apiserver, operator, credentials, address.octets())
}
