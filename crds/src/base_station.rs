use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Address, Cell, Cidr, Conditions, Name, TrackingArea,
    schema::{rule, set},
};

/// Where the base station is, and how to send to it.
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
    doc = "An eNB or gNB."
)]
#[kube(printcolumn(name = "Address", type_ = "string", json_path = ".status.address"))]
#[kube(printcolumn(name = "Area", type_ = "integer", json_path = ".spec.trackingArea"))]
#[kube(printcolumn(name = "System", type_ = "string", json_path = ".spec.system"))]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule(
    "has(self.address) != has(self.host) || (!has(self.address) && has(self.awaitsAddress) && self.awaitsAddress)",
    "set either address or host",
))]
#[non_exhaustive]
pub struct BaseStationSpec {
    /// Its GTP-U address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// Instead of `address`: a DNS name, or a Service in this namespace. The operator looks it up
    /// every two seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<Name>,
    /// It may have neither `address` nor `host` yet, as when an MME has named only its cell. Sessions can
    /// be set up there meanwhile, but carry nothing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub awaits_address: bool,
    /// Where else its GTP-U may come from, as when it has several ports or is behind NAT.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(16))]
    pub source_cidrs: Vec<Cidr>,
    /// Its tracking area code.
    pub tracking_area: TrackingArea,
    /// Its cells, which attachments, service areas and access rules may name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(1024))]
    pub cells: Vec<Cell>,
    /// The 20 bits that begin the resume IDs of UEs suspended here. Absent: derived from the name.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 0xf_ffff))]
    pub site_id: Option<u32>,
    /// Downlink to a `5GS` base station carries a PDU Session Container with the session's QFI.
    #[serde(default)]
    pub system: System,
    /// The LocalNetworks that UEs can reach from here.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(64))]
    pub local_networks: Vec<Name>,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum System {
    #[default]
    #[serde(rename = "EPS")]
    #[strum(to_string = "EPS")]
    Eps,
    #[serde(rename = "5GS")]
    #[strum(to_string = "5GS")]
    FiveGs,
}

/// What the operator made of the base station.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BaseStationStatus {
    #[serde(default)]
    pub conditions: Conditions,
    /// The address that gateways send to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// The site ID in use.
    #[serde(default)]
    pub site_id: u32,
}
