//! The kind LocalNetwork: an enterprise network that UEs reach by local breakout.

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    scalar::{Address, Name},
    schema::{atomic, plain_enum, rule},
    segment::{Segment, SegmentStatus},
};

/// The enterprise network, and the gateway pool in front of it. An undivided network has `cidrs` or
/// `hosts`, and `access`, of its own. A divided network has Subnets instead.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "baton.dev",
    version = "v1alpha1",
    namespaced,
    category = "baton"
)]
#[kube(kind = "LocalNetwork", status = "SegmentStatus")]
#[kube(
    doc = "A LocalNetwork is an enterprise network that admitted UEs reach by local breakout, \
           without crossing their anchor."
)]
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
    /// The network name for a phone to show while it is in this local network. Each session's
    /// status passes it to the signalling side.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128))]
    pub display_name: Option<String>,
    /// The name of the GatewayPool whose gateways can send to this network's subnets. One of them
    /// becomes the local gateway of each admitted session (an SGW-U with local breakout in 4G, a UL
    /// CL with a local PSA in 5G).
    pub gateway_pool: Name,
    /// The rank of this network among the local networks that admit a UE. The highest wins, unless
    /// the base station proposes another or the UE prefers another. Among equals, a session stays
    /// where it is, or else goes to the network with fewer sessions. The default is 0.
    #[serde(default)]
    pub priority: i32,
    /// How many of the subnets that admit a UE it can reach. With `All`, it reaches every one. With
    /// `HighestPriority`, it reaches only the first, by the UE's preferences and then by the
    /// subnets' priority. The default is `All`.
    #[serde(default)]
    pub subnet_choice: SubnetChoice,
    /// The addresses of the DNS resolvers for UEs in this local network, in order of preference.
    /// They replace those of the data network.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(8))]
    pub dns_servers: Vec<Address>,
    /// The addresses, egress and access rules of an undivided network.
    #[serde(flatten)]
    pub segment: Segment,
}

/// How many of the subnets that admit a UE it can reach.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum SubnetChoice {
    /// The UE reaches every subnet that admits it.
    #[default]
    All,
    /// The UE reaches only the first subnet, by its own preferences and then by priority.
    HighestPriority,
}
