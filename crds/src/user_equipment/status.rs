//! A UE's status: its established and released sessions, paging, and its resume ID.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    path::{Path, Target},
    session::BitRates,
};
use crate::{
    condition::Conditions,
    endpoint::Endpoint,
    interworking::{SystemEntry, Transferability},
    scalar::{Address, Cidr, Name, ResumeId},
    schema::{atomic, keyed, plain_enum},
};

/// The UE's sessions as the gateways hold them, reported by the operator. This is the only record
/// of the UE's addresses and TEIDs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserEquipmentStatus {
    /// The UE's conditions: `Accepted` (it conflicts with no older object), `ResolvedRefs` (all
    /// that it names exists and is usable) and `Programmed` (the gateways have acknowledged what it
    /// asks for).
    #[serde(default)]
    pub conditions: Conditions,
    /// The UE's established sessions, each with its addresses, its path and its tunnel endpoints.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 15))]
    pub sessions: Vec<SessionStatus>,
    /// The UE's sessions that the operator has released on purpose, because mobile data is off or
    /// because they did not move between 5G and 4G. A session that has failed is reported in the
    /// conditions instead.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 15))]
    pub released: Vec<Released>,
    /// The procedure by which the UE should enter the other system, 4G or 5G. It is `InitialAttach`
    /// if none of its sessions can move. Otherwise it is `TrackingAreaUpdate` or `HandoverAttach`,
    /// as the UE's `spec.transferBy` says. It is absent while the UE is detached.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub system_entry: Option<SystemEntry>,
    /// Whether the UE's mobile data was off (`spec.dataOff`) when the operator last acted on the
    /// UE.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub data_off: bool,
    /// Whether the signalling side should page the UE (a Downlink Data Notification in 4G). It
    /// becomes true when downlink is buffered for a UE that is idle or suspended, or whose base
    /// station has lost a tunnel.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub paging: bool,
    /// The resume ID of a suspended UE, until it expires: ten hexadecimal digits, of which the
    /// first five are the suspending base station's site ID. Find the UE that holds an ID with
    /// `--field-selector status.resumeId=<id>`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resume_id: Option<ResumeId>,
    /// The time at which a suspended UE's resume ID expires, or at which it expired.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resume_expires: Option<Time>,
    /// The resume ID that the UE presented in `spec.attachment.resumeId`, once the operator has
    /// accepted it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resumed_with: Option<ResumeId>,
    /// The UE's labels, as they were when the gateways last acknowledged its rules. An edit of
    /// labels does not change the UE's generation, so wait for this field to show the edit.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub observed_labels: BTreeMap<String, String>,
}

/// The state of one established session.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SessionStatus {
    /// The name of the session, as in the UE's `spec.sessions`.
    pub name: Name,
    /// The name of the DataNetwork (the APN in 4G, the DNN in 5G) that the session is in.
    pub data_network: Name,
    /// The addresses of the DNS resolvers for the signalling side to give the UE. They are those of
    /// the first of its subnets that has any, or else the local network's, or else the data
    /// network's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(8))]
    pub dns_servers: Vec<Address>,
    /// The network name for the phone to show. It is the UE's own, or else that of the first of its
    /// subnets that has one, or else the local network's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub display_name: Option<String>,
    /// The names of the Subnets that the session reaches at its local gateway, the most preferred
    /// first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(4096))]
    pub subnets: Vec<Name>,
    /// The path that carries the session's traffic now.
    #[serde(flatten)]
    pub serving: Path,
    /// The path that is prepared for a handover to the UE's `spec.attachment.target`. It has the
    /// same fields as the session's serving path, and further ones for the forwarding tunnel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<Target>,
    /// The tunnel endpoint at which the session's anchor receives uplink (S5/S8-U in 4G, N9 in 5G).
    /// Another control domain sends uplink there after the UE has moved into it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub anchor_uplink: Option<Endpoint>,
    /// The tunnel endpoint to which a foreign anchor sends the session's downlink (S5/S8-U in 4G,
    /// N9 in 5G). It stays the same as the UE moves, and is absent if the anchor is in this control
    /// domain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub core_downlink: Option<Endpoint>,
    /// The downlink tunnel endpoint that the base station no longer has, as it said in a GTP-U
    /// Error Indication. The session buffers downlink and asks for paging until the UE's spec is
    /// next edited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost_tunnel: Option<Endpoint>,
    /// A notice that the session was released with the cause "reactivation requested", and rebuilt
    /// with a new address. It stays until the UE next moves.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reactivation: Option<Reactivation>,
    /// Whether the session can move between 5G and 4G, and its identifiers in 4G. The operator
    /// decides this once, when it creates the session.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interworking: Option<Transferability>,
    /// The rate limits in force for the session (APN-AMBR in 4G, Session-AMBR in 5G): in each
    /// direction, the lower of the declared and the requested limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bit_rate: Option<BitRates>,
}

/// A session that the operator has released on purpose.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Released {
    /// The name of the released session, as in the UE's `spec.sessions`.
    pub name: Name,
    /// Why the session was released. `DataOff` means that the UE's mobile data is off, and the
    /// session returns when it is on. `NotTransferable` means that it could not follow the UE
    /// between 5G and 4G, and `LeftBehind` that the UE did not take it along.
    pub reason: ReleaseReason,
}

/// Why the operator released a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum ReleaseReason {
    /// The UE's mobile data is off. The session returns when data is on.
    DataOff,
    /// The session could not follow its UE between 5G and 4G.
    NotTransferable,
    /// The UE did not take the session along between 5G and 4G.
    LeftBehind,
}

/// A notice that a session was released with the cause "reactivation requested", and rebuilt with a
/// new address.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Reactivation {
    /// What the signalling side should ask the UE to do after its session was rebuilt. It is
    /// `Reattach` if this is the UE's only session, and otherwise `Reconnect`, for this session
    /// alone.
    pub procedure: Procedure,
    /// The IPv4 address that the session had before it was rebuilt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub released_ipv4: Option<Address>,
    /// The IPv6 prefix that the session had before it was rebuilt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub released_ipv6: Option<Cidr>,
}

/// What a UE must do to use a session that was rebuilt.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum Procedure {
    /// Detach and attach again, since this is the UE's only session.
    #[default]
    Reattach,
    /// Set up this one session again.
    Reconnect,
}
