use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Cidr, Name, PlainStatus, Selector,
    schema::{atomic, set},
};

/// The subnet's addresses, and who may reach them.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "baton.dev", version = "v1alpha1", namespaced, category = "baton")]
#[kube(kind = "Subnet", status = "PlainStatus", doc = "A part of a local network.")]
#[kube(printcolumn(name = "Network", type_ = "string", json_path = ".spec.localNetwork"))]
#[kube(printcolumn(name = "CIDRs", type_ = "string", json_path = ".spec.cidrs"))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SubnetSpec {
    /// The LocalNetwork that this is part of.
    pub local_network: Name,
    /// Its prefixes.
    #[schemars(length(min = 1), transform = set(256))]
    pub cidrs: Vec<Cidr>,
    #[serde(default)]
    pub egress: SubnetEgress,
    /// A UE is admitted if any rule matches it. With no rules, nobody is.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(64))]
    pub access: Vec<AccessRule>,
}

/// How traffic leaves the local gateway.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SubnetEgress {
    /// Hide UEs behind the gateway's address. Without it egress is routed: the subnet must route
    /// UE addresses to the pool's default gateway.
    #[serde(default)]
    pub nat: bool,
}

/// One way to be admitted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AccessRule {
    /// Selects UEs by their labels. An empty selector selects every UE.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(required)]
    pub selector: Option<Selector>,
}
