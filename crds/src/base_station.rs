//! The kind BaseStation: an eNB or a gNB.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    condition::Conditions,
    scalar::{Address, Cell, Cidr, GatewayName, Name, TrackingArea},
    schema::{atomic, plain_enum, rule, set},
};

/// The base station's place in the radio network, and how gateways send to it.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "baton.dev",
    version = "v1alpha1",
    namespaced,
    category = "baton"
)]
#[kube(
    kind = "BaseStation",
    status = "BaseStationStatus",
    doc = "A BaseStation is an eNB (4G) or a gNB (5G): its GTP-U address, its cells, and the local \
           networks that UEs can reach from it."
)]
#[kube(printcolumn(name = "Address", type_ = "string", json_path = ".status.address"))]
#[kube(printcolumn(name = "Area", type_ = "integer", json_path = ".spec.trackingArea"))]
#[kube(printcolumn(name = "System", type_ = "string", json_path = ".spec.system"))]
#[kube(printcolumn(
    name = "Echo",
    type_ = "boolean",
    json_path = ".status.answersEcho",
    priority = 1
))]
#[kube(printcolumn(
    name = "Heard",
    type_ = "date",
    json_path = ".status.lastHeard",
    priority = 1
))]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule(
    "has(self.address) != has(self.host) || (!has(self.address) && has(self.awaitsAddress) && self.awaitsAddress)",
    "set either address or host",
))]
#[non_exhaustive]
pub struct BaseStationSpec {
    /// The IP address at which the base station receives GTP-U (S1-U in 4G, N3 in 5G). Set either
    /// this field or `host`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// A DNS name, or the name of a Service in this namespace, that resolves to the base station's
    /// GTP-U address. The operator looks it up every two seconds. Set either this field or
    /// `address`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<Name>,
    /// Whether the base station may be declared before its GTP-U address is known, as when an MME
    /// has named only its cell. Sessions can be set up there meanwhile, but carry no traffic. The
    /// default is false.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub awaits_address: bool,
    /// Further IP prefixes from which gateways accept the base station's GTP-U, as when it has
    /// several ports or is behind NAT. Its own address is always accepted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(16))]
    pub source_cidrs: Vec<Cidr>,
    /// The base station's tracking area code (TAC): 16 bits in 4G, 24 bits in 5G.
    pub tracking_area: TrackingArea,
    /// The identities of the base station's cells: 28-bit ECIs in 4G, 36-bit NCIs in 5G. UEs'
    /// attachments, pools' service areas and access rules may name them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(1024))]
    pub cells: Vec<Cell>,
    /// The 20-bit number that begins the resume ID of each UE that is suspended at this base
    /// station. If unset, it is derived from the BaseStation's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 0xf_ffff))]
    pub site_id: Option<u32>,
    /// The radio system that the base station belongs to: `EPS` for a 4G eNB, or `5GS` for a 5G
    /// gNB. Downlink to a gNB carries a PDU Session Container with the session's QFI. The default
    /// is `EPS`.
    #[serde(default)]
    pub system: System,
    /// The names of the LocalNetworks that UEs can reach from this base station, if those networks'
    /// access rules admit them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(64))]
    pub local_networks: Vec<Name>,
}

/// A radio system, with its core network.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum System {
    /// The Evolved Packet System (4G).
    #[default]
    #[serde(rename = "EPS")]
    #[strum(to_string = "EPS")]
    Eps,
    /// The 5G System.
    #[serde(rename = "5GS")]
    #[strum(to_string = "5GS")]
    FiveGs,
}

/// The state of the base station, as the operator reports it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BaseStationStatus {
    /// The base station's conditions: `Accepted` (it conflicts with no older object),
    /// `ResolvedRefs` (all that it names exists and is usable) and `Programmed` (the gateways have
    /// acknowledged what it asks for).
    #[serde(default)]
    pub conditions: Conditions,
    /// The GTP-U address to which gateways send the base station's downlink, whether declared or
    /// resolved from a host name. It is absent until one is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// The 20-bit number in use at the start of this base station's resume IDs, whether declared or
    /// derived from its name.
    #[serde(default)]
    pub site_id: u32,
    /// Whether the base station has answered the last GTP-U Echo Request of any gateway that serves
    /// it. Each of them sends one a minute. The field is absent until there is a result. Silence
    /// changes no path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answers_echo: Option<bool>,
    /// The names of the gateways, 16 at most, whose last GTP-U Echo Request the base station has not
    /// answered.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(16))]
    pub unanswered_gateways: Vec<GatewayName>,
    /// The time at which a gateway that serves the base station last received GTP-U from its
    /// address. While the base station answers Echo Requests, this is updated only every five
    /// minutes. The field is absent until the base station has been heard.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_heard: Option<Time>,
}
