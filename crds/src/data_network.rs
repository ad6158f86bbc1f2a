use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Address, Cidr, DataOff, Interworking, Name, PlainStatus,
    schema::{atomic, keyed, rule, set},
};

/// The addresses that sessions get, and how their traffic leaves.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "baton.dev",
    version = "v1alpha1",
    namespaced,
    category = "baton"
)]
#[kube(kind = "DataNetwork", status = "PlainStatus", doc = "An APN or DNN.")]
#[kube(printcolumn(name = "Continuity", type_ = "string", json_path = ".spec.continuity"))]
#[kube(printcolumn(name = "NAT", type_ = "boolean", json_path = ".spec.egress.nat"))]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule(
    "self.continuity != 'SplitUplink' || !self.egress.nat",
    "continuity SplitUplink needs routed egress: with egress.nat, replies would go to a gateway that is not the anchor",
))]
#[non_exhaustive]
pub struct DataNetworkSpec {
    /// The addresses that each gateway pool gives out. No two may overlap, in any data network.
    /// Only a data network whose sessions all have foreign anchors can do without.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["pool", "cidr"], 1024))]
    pub address_pools: Vec<AddressPool>,
    /// Resolvers in order of preference, passed to the signalling side in each session's status.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(8))]
    pub dns_servers: Vec<Address>,
    /// What happens when a UE leaves its anchor's area. `Relay`: it keeps its address, and both
    /// directions pass through the anchor. `SplitUplink`: the same, but uplink leaves in the new
    /// area. `Reanchor`: the session is rebuilt in the new area with a new address.
    #[serde(default)]
    pub continuity: Continuity,
    /// Rebuild a relayed session in its current area, with a new address, when the UE is `Idle`.
    #[serde(default)]
    pub reanchor_when_idle: bool,
    /// Let this data network's UEs send to each other, on any gateways that links join.
    #[serde(default)]
    pub ue_to_ue: bool,
    /// Let an MME attach an IMSI that no UserEquipment has. The S11 front end makes one, with the label
    /// `s11.baton.dev/guest: "true"`, and deletes it when it detaches.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub admit_unknown_imsis: bool,
    #[serde(default)]
    pub egress: DataNetworkEgress,
    #[serde(default)]
    pub data_off: DataOff,
    #[serde(default)]
    pub interworking: Interworking,
}

/// A range of UE addresses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AddressPool {
    /// The GatewayPool that anchors these addresses.
    pub pool: Name,
    /// The range. In IPv4, its first two addresses and its last are not given out, except in a /31 or
    /// /32. In IPv6, each session gets a /64 of it.
    #[schemars(transform = rule(
        "!isCIDR(self) || cidr(self).prefixLength() >= 8",
        "an address pool is a /8 or smaller",
    ))]
    #[schemars(transform = rule(
        "!isCIDR(self) || cidr(self).prefixLength() <= 64",
        "an IPv6 address pool is a /64 or larger",
    ))]
    pub cidr: Cidr,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum Continuity {
    #[default]
    Relay,
    SplitUplink,
    Reanchor,
}

/// How traffic leaves the anchor.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DataNetworkEgress {
    /// Hide UEs behind the gateway's address. Without it egress is routed: your network must route
    /// each address pool to its gateway pool's default gateway.
    #[serde(default)]
    pub nat: bool,
    /// Opens destinations that are closed to UEs: gateways, base stations, the cluster's pods,
    /// services and nodes, and link-local addresses. An entry counts only if it is at least as
    /// specific as the closed range, so 0.0.0.0/0 opens none of these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(256))]
    pub allow: Vec<Cidr>,
}
