use ipnet::IpNet;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Address, BitRates, Cell, Cidr, Conditions, Endpoint, GatewayName, Name, ResumeId, System,
    SystemEntry, Teid, Transferability,
    schema::{atomic, keyed},
};

/// The most gateways on one path.
pub const MAX_PATH: usize = 256;

/// What the gateways hold for the UE. It is the only record of its addresses and TEIDs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserEquipmentStatus {
    #[serde(default)]
    pub conditions: Conditions,
    /// The sessions that are established.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 15))]
    pub sessions: Vec<SessionStatus>,
    /// The sessions that are not, on purpose.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["name"], 15))]
    pub released: Vec<Released>,
    /// How the UE is to enter the other system, 4G or 5G.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub system_entry: Option<SystemEntry>,
    /// The `spec.dataOff` that was last acted on.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub data_off: bool,
    /// Downlink is waiting for a UE that is idle or suspended, or has lost a tunnel: page it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub paging: bool,
    /// A suspended UE's ID, until it expires. Find the UE with `--field-selector status.resumeId=`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resume_id: Option<ResumeId>,
    /// When the resume ID expires, or expired.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resume_expires: Option<Time>,
    /// The `attachment.resumeId` that was accepted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resumed_with: Option<ResumeId>,
}

/// One established session.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SessionStatus {
    /// The session's name.
    pub name: Name,
    /// The DataNetwork that it is in.
    pub data_network: Name,
    /// The resolvers for the UE to use: a subnet's, else the local network's, else the data network's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(8))]
    pub dns_servers: Vec<Address>,
    /// The name for the phone to show: the UE's own, else a subnet's, else the local network's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub display_name: Option<String>,
    /// The Subnets that the UE reaches at the path's first gateway, the most preferred first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(4096))]
    pub subnets: Vec<Name>,
    #[serde(flatten)]
    pub serving: Path,
    /// The path prepared for `attachment.target`, with the same fields as the serving path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<Target>,
    /// Where another control domain sends uplink for this session's anchor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub anchor_uplink: Option<Endpoint>,
    /// Where a foreign anchor sends downlink. It stays the same as the UE moves.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub core_downlink: Option<Endpoint>,
    /// The base station said with an Error Indication that it no longer has this endpoint. The session
    /// buffers and pages until the UE's spec is next edited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost_tunnel: Option<Endpoint>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reactivation: Option<Reactivation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interworking: Option<Transferability>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bit_rate: Option<BitRates>,
}

/// A session that was released.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Released {
    /// The session's name.
    pub name: Name,
    /// `DataOff`: it returns when data is on. `NotTransferable` or `LeftBehind`: it did not move to the other system.
    pub reason: ReleaseReason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[non_exhaustive]
pub enum ReleaseReason {
    DataOff,
    NotTransferable,
    LeftBehind,
}

/// A way from a base station to the anchor.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Path {
    /// The UE's IPv4 address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv4: Option<Address>,
    /// The UE's IPv6 prefix, which the first gateway advertises to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv6: Option<Cidr>,
    /// The BaseStation that the path leads to. It trails the attachment if a move is not feasible.
    pub base_station: Name,
    /// The cell that the path was chosen for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<Cell>,
    /// The GatewayPool whose area the UE was in when it last moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serving_pool: Option<Name>,
    /// Where the base station sends.
    pub uplink: Endpoint,
    /// Where the first gateway sends. Absent: downlink is buffered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub downlink: Option<Endpoint>,
    /// The QFI on downlink, at a 5GS base station.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub qfi: Option<u8>,
    /// The session came here from the other system, so it keeps its anchor until it next moves.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub transferred: bool,
    /// The UE is idle or suspended, or its tunnel is lost, so downlink waits where it enters the path.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub idle: bool,
    /// The LocalNetwork that the first gateway breaks out to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub local_network: Option<Name>,
    /// The gateway at which uplink leaves, under `SplitUplink`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split_at: Option<GatewayName>,
    /// Where the last gateway sends uplink, if the anchor is foreign.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub foreign_uplink: Option<Endpoint>,
    /// The gateways in order, from the base station to the anchor.
    #[serde(rename = "path")]
    #[schemars(transform = atomic(MAX_PATH as u32))]
    pub hops: Vec<Hop>,
}

impl Path {
    /// The radio system of the path's base station. Only a path to a 5GS base station has a QFI.
    pub fn system(&self) -> System {
        if self.qfi.is_some() {
            System::FiveGs
        } else {
            System::Eps
        }
    }

    /// The UE's addresses, an IPv4 one as a /32.
    pub fn prefixes(&self) -> Vec<IpNet> {
        self.ipv4
            .map(|address| address.0.into())
            .into_iter()
            .chain(self.ipv6.map(|prefix| prefix.0))
            .collect()
    }
}

/// A prepared handover.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Target {
    #[serde(flatten)]
    pub path: Path,
    /// Where the source base station sends the downlink that it can no longer deliver, and then
    /// the End Marker. It works until the old path is removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forwarding: Option<Endpoint>,
    /// Where the target receives forwarded downlink. Absent: it is buffered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forwarding_downlink: Option<Endpoint>,
    /// The gateways that forwarded downlink crosses, from source to target.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(2 * MAX_PATH as u32))]
    pub forwarding_path: Vec<ForwardingHop>,
}

/// One gateway on a path.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Hop {
    /// The gateway's name.
    pub gateway: GatewayName,
    /// What it does. A gateway that is both local gateway and anchor is listed once, as `Anchor`.
    pub role: Role,
    /// Its GTP-U address.
    pub address: Address,
    /// The TEID on which it receives uplink.
    pub uplink_teid: Teid,
    /// The TEID on which it receives downlink. An anchor has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub downlink_teid: Option<Teid>,
}

/// One gateway that passes on forwarded downlink.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ForwardingHop {
    /// The gateway's name.
    pub gateway: GatewayName,
    #[serde(flatten)]
    pub endpoint: Endpoint,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum Role {
    Local,
    Relay,
    #[default]
    Anchor,
}

/// The session was released with the cause "reactivation requested" and rebuilt with a new
/// address. This stays until the UE next moves.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Reactivation {
    /// What to ask of the UE: `Reattach` if this is its only session, else `Reconnect` this one.
    pub procedure: Procedure,
    /// The IPv4 address that it lost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub released_ipv4: Option<Address>,
    /// The IPv6 prefix that it lost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub released_ipv6: Option<Cidr>,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum Procedure {
    #[default]
    Reattach,
    Reconnect,
}
