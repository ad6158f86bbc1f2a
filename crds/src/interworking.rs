//! Moving between 5G and 4G.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Cidr, Name, System,
    schema::{atomic, keyed, set},
};

/// Which new sessions can move between 5G and 4G: those that meet every criterion given here.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Interworking {
    /// Says so outright, in place of the criteria.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transferable: Option<bool>,
    /// The session must have what the other system needs: a `bearerId` or `qci` if it begins in
    /// 5GS, a `qfi` if in EPS.
    #[serde(default)]
    pub require_qos: bool,
    /// Its `sscMode` must be one of these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(inner(range(min = 1, max = 3)), transform = set(3))]
    pub ssc_modes: Vec<u8>,
    /// Each of its addresses must be in one of these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(256))]
    pub address_ranges: Vec<Cidr>,
    /// Its `slice` must be one of these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(64))]
    pub slices: Vec<Slice>,
    /// One of these mappings to an APN must apply to it. Without any, the APN is the data network's name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["apn"], 64))]
    pub apns: Vec<ApnMapping>,
}

/// A network slice (S-NSSAI).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Slice {
    /// The slice/service type.
    pub sst: u8,
    /// The slice differentiator: six lower-case hexadecimal digits, in quotes.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(regex(pattern = "^[0-9a-f]{6}$"))]
    pub sd: Option<String>,
}

/// The APN that this DNN has in 4G.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ApnMapping {
    /// The APN.
    pub apn: Name,
    /// It is for sessions in this slice. Absent: for those that no other mapping is for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slice: Option<Slice>,
}

/// What the UE says of its move to the other system.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Transfer {
    /// The system that it is entering. The lists count for no move to the other.
    pub system: System,
    /// Under `HandoverAttach`, the sessions that it has asked for so far. Each moves once it is listed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(15))]
    pub requested: Vec<Name>,
    /// Sessions that it does not take along. They are released once the move is committed. To set
    /// a released session up anew, list it here and then remove it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(15))]
    pub left_behind: Vec<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[non_exhaustive]
pub enum TransferProcedure {
    TrackingAreaUpdate,
    HandoverAttach,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[non_exhaustive]
pub enum SystemEntry {
    TrackingAreaUpdate,
    HandoverAttach,
    InitialAttach,
}

/// Whether the session can move to the other system, as decided when it was created.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Transferability {
    /// It keeps its address, anchor and connections in the other system.
    pub transferable: bool,
    /// `Stated` or `CriteriaMet`, or the criterion that it failed.
    pub reason: TransferReason,
    /// Its APN in 4G.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub apn: Option<Name>,
    /// Its EPS bearer ID.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bearer_id: Option<u8>,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum TransferReason {
    Stated,
    #[default]
    CriteriaMet,
    NoQos,
    SscMode,
    AddressRange,
    Slice,
    NoApn,
    NoBearerId,
}
