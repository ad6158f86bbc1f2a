use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    AccessRule, Address, Cidr, Conditions, InterfaceName, Name,
    schema::{atomic, keyed, rule, set},
};

/// The subnet's addresses, and who may reach them.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "baton.dev",
    version = "v1alpha1",
    namespaced,
    category = "baton"
)]
#[kube(
    kind = "Subnet",
    status = "SegmentStatus",
    doc = "A part of a local network."
)]
#[kube(printcolumn(name = "Network", type_ = "string", json_path = ".spec.localNetwork"))]
#[kube(printcolumn(name = "CIDRs", type_ = "string", json_path = ".status.cidrs"))]
#[kube(printcolumn(name = "Priority", type_ = "integer", json_path = ".spec.priority"))]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule("has(self.cidrs) || has(self.hosts)", "list cidrs or hosts"))]
#[non_exhaustive]
pub struct SubnetSpec {
    /// The LocalNetwork that this is part of.
    pub local_network: Name,
    /// Orders the subnets that admit a UE: the highest comes first.
    #[serde(default)]
    pub priority: i32,
    /// The name for a phone to show, in place of the network's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128))]
    pub display_name: Option<String>,
    /// Resolvers for the UEs that it admits, in place of the network's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(8))]
    pub dns_servers: Vec<Address>,
    #[serde(flatten)]
    pub segment: Segment,
}

/// What a Subnet and an undivided LocalNetwork have in common.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Segment {
    /// Its prefixes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1), transform = set(256))]
    pub cidrs: Vec<Cidr>,
    /// Single hosts. They are part of it, whether or not a prefix covers them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1), transform = keyed(&["address"], 1024))]
    pub hosts: Vec<Host>,
    #[serde(default)]
    pub egress: SubnetEgress,
    /// A UE is admitted if any rule matches it. With no rules, nobody is.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(64))]
    pub access: Vec<AccessRule>,
}

/// One host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Host {
    /// Its address.
    pub address: Address,
    /// DNS names, in lower case, for which the local gateway answers admitted UEs with this address.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(16))]
    pub names: Vec<Name>,
}

/// How traffic leaves the local gateway. With neither `interface` nor `nextHop`, it follows the
/// gateway's own routes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SubnetEgress {
    /// Hide UEs behind the gateway's address. Without it egress is routed: the subnet must route
    /// UE addresses to the pool's default gateway, and its hosts can open connections to UEs.
    #[serde(default)]
    pub nat: bool,
    /// The gateway's interface that leads there. The subnet's addresses are then accepted as a
    /// source on no other.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interface: Option<InterfaceName>,
    /// The router to send to. It must be on one of the gateway's links.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_hop: Option<Address>,
}

/// What the operator made of the object.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SegmentStatus {
    #[serde(default)]
    pub conditions: Conditions,
    /// The GatewayPool at which it holds `cidrs`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateway_pool: Option<Name>,
    /// The prefixes that it holds, its hosts included. If an older subnet is edited to overlap
    /// them, they are closed to every UE until that is mended.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(1280))]
    pub cidrs: Vec<Cidr>,
}
