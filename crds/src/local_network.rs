use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Address, Name, Segment, SegmentStatus,
    schema::{atomic, rule},
};

/// The network and the pool that stands in front of it. An undivided network has `cidrs` or
/// `hosts`, and `access`, of its own; a divided one has Subnets.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "baton.dev",
    version = "v1alpha1",
    namespaced,
    category = "baton"
)]
#[kube(kind = "LocalNetwork", status = "SegmentStatus")]
#[kube(doc = "An enterprise network that UEs reach without crossing their anchor.")]
#[kube(printcolumn(
    name = "Display name",
    type_ = "string",
    json_path = ".spec.displayName"
))]
#[kube(printcolumn(name = "Pool", type_ = "string", json_path = ".spec.gatewayPool"))]
#[kube(printcolumn(name = "Priority", type_ = "integer", json_path = ".spec.priority"))]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule(
    "has(self.cidrs) || has(self.hosts) \
     || !(has(self.access) || self.egress.nat || has(self.egress.interface) || has(self.egress.nextHop))",
    "access and egress apply to the network's own cidrs or hosts; each Subnet has its own",
))]
#[non_exhaustive]
pub struct LocalNetworkSpec {
    /// The name for a phone to show, passed to the signalling side in each session's status.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128))]
    pub display_name: Option<String>,
    /// The GatewayPool whose gateways can send to this network's subnets.
    pub gateway_pool: Name,
    /// Among the networks that a UE may use, the highest wins, then the one with fewer sessions.
    #[serde(default)]
    pub priority: i32,
    /// Which of the subnets that admit a UE it reaches: `All`, or the one of `HighestPriority`.
    #[serde(default)]
    pub subnet_choice: SubnetChoice,
    /// Resolvers for the UEs in it, in place of the data network's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(8))]
    pub dns_servers: Vec<Address>,
    #[serde(flatten)]
    pub segment: Segment,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum SubnetChoice {
    #[default]
    All,
    HighestPriority,
}
