//! Interworking between 5G and 4G: which sessions can move between them, and how a UE moves them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    base_station::System,
    scalar::{Cidr, Name},
    schema::{atomic, keyed, pattern, plain_enum, set},
};

/// The criteria that decide which new sessions of a data network can move between 5G and 4G.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Interworking {
    /// Whether the data network's sessions can move between 5G and 4G, whatever the interworking
    /// criteria say. A session's own `transferable` takes precedence. If both are unset, the
    /// criteria decide.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transferable: Option<bool>,
    /// Whether a session can move between 5G and 4G only if it has the QoS parameters of the other
    /// system: a `bearerId` or `qci` if it begins in 5GS, and a `qfi` if it begins in EPS. The
    /// default is false.
    #[serde(default)]
    pub require_qos: bool,
    /// The session and service continuity (SSC) modes, from 1 to 3, in which a session can move
    /// between 5G and 4G. If unset, any mode will do.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(inner(range(min = 1, max = 3)), transform = set(3))]
    pub ssc_modes: Vec<u8>,
    /// The IP prefixes that must contain each of a session's addresses for it to move between 5G
    /// and 4G. If unset, any address will do.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(256))]
    pub address_ranges: Vec<Cidr>,
    /// The network slices (S-NSSAIs) whose sessions can move between 5G and 4G. If unset, a session
    /// needs no particular slice.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(64))]
    pub slices: Vec<Slice>,
    /// The APNs that this data network has in 4G. A session can move between 5G and 4G only if one
    /// of these mappings applies to it. If unset, the APN is the DataNetwork's name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["apn"], 64))]
    pub apns: Vec<ApnMapping>,
}

/// A network slice (S-NSSAI).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Slice {
    /// The slice/service type (SST) of the network slice, from 0 to 255.
    pub sst: u8,
    /// The slice differentiator (SD) of the network slice: six lower-case hexadecimal digits, in
    /// quotes. If unset, the slice has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32), transform = pattern(
        "^[0-9a-f]{6}$",
        "six lower-case hexadecimal digits in quotes, such as \"00a1b2\"",
    ))]
    pub sd: Option<String>,
}

/// A mapping from a 5G data network, and optionally a slice, to its APN in 4G.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ApnMapping {
    /// The access point name (APN) that the mapped sessions have in 4G.
    pub apn: Name,
    /// The network slice (S-NSSAI) whose sessions get this APN. If unset, the APN is for the
    /// sessions that no other mapping covers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slice: Option<Slice>,
}

/// What a UE asks for as it moves between 5G and 4G.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Transfer {
    /// The system that the UE is entering: `EPS` (4G) or `5GS` (5G). The transfer's lists of
    /// sessions apply only to a move into this system.
    pub system: System,
    /// The names of the sessions that the UE has so far asked to take into the other system. If the
    /// UE's `spec.transferBy` is `HandoverAttach`, each session moves only once it is listed here.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(15))]
    pub requested: Vec<Name>,
    /// The names of the sessions that the UE does not take into the other system. They are released
    /// once the move is committed. To set a released session up anew, list it here and then remove
    /// it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(15))]
    pub left_behind: Vec<Name>,
}

/// The procedure by which a UE takes its sessions between 5G and 4G.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum TransferProcedure {
    /// All sessions that can move do so together.
    TrackingAreaUpdate,
    /// Each session moves when the UE asks for it.
    HandoverAttach,
}

/// The procedure by which a UE should enter the other system, 4G or 5G.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum SystemEntry {
    /// A handover of all sessions that can move.
    TrackingAreaUpdate,
    /// An attach, after which the UE asks for each session that is to move.
    HandoverAttach,
    /// A fresh attach, since no session can move.
    InitialAttach,
}

/// Whether a session can move between 5G and 4G, as decided when it was created.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Transferability {
    /// Whether the session keeps its address, anchor and connections when its UE moves between 5G
    /// and 4G.
    pub transferable: bool,
    /// Why the session can or cannot move between 5G and 4G. `Stated` means that the session or its
    /// data network says so outright, and `CriteriaMet` that it meets the data network's
    /// interworking criteria. `NoQos`, `SscMode`, `AddressRange`, `Slice` and `NoApn` each name the
    /// first criterion that it fails. `NoBearerId` means that its UE had no free EPS bearer ID.
    pub reason: TransferReason,
    /// The session's access point name (APN) in 4G. It is absent for a session that began in 5G and
    /// cannot move.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub apn: Option<Name>,
    /// The EPS bearer ID (EBI) of the session's default bearer in 4G. It is absent for a session
    /// that began in 5G and cannot move, or if no ID was free.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bearer_id: Option<u8>,
}

/// Why a session can or cannot move between 5G and 4G.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum TransferReason {
    /// The session or its data network says outright whether it can move.
    Stated,
    /// The session meets all of its data network's criteria.
    #[default]
    CriteriaMet,
    /// The session lacks the QoS parameters of the other system.
    NoQos,
    /// The data network does not list the session's SSC mode.
    SscMode,
    /// An address of the session is outside the data network's listed ranges.
    AddressRange,
    /// The data network does not list the session's slice.
    Slice,
    /// None of the data network's APN mappings applies to the session.
    NoApn,
    /// The UE had no free EPS bearer ID.
    NoBearerId,
}
