//! The kind Subnet: a part of a local network.

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    scalar::{Address, Name},
    schema::{atomic, rule},
    segment::{Segment, SegmentStatus},
};

/// The subnet's addresses, how traffic gets there, and which UEs may reach it.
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
    doc = "A Subnet is a part of a LocalNetwork, with its own addresses and its own rules for which \
           UEs may reach it, where and when."
)]
#[kube(printcolumn(name = "Network", type_ = "string", json_path = ".spec.localNetwork"))]
#[kube(printcolumn(name = "CIDRs", type_ = "string", json_path = ".status.cidrs"))]
#[kube(printcolumn(name = "Priority", type_ = "integer", json_path = ".spec.priority"))]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule("has(self.cidrs) || has(self.hosts)", "list cidrs or hosts"))]
#[non_exhaustive]
pub struct SubnetSpec {
    /// The name of the LocalNetwork that this subnet is part of.
    pub local_network: Name,
    /// The rank of this subnet among those that admit a UE: the highest comes first, after any that
    /// the UE prefers. The order decides whose resolvers and display name the UE gets, and which
    /// subnet it reaches if its network allows only one. The default is 0.
    #[serde(default)]
    pub priority: i32,
    /// The network name for a phone to show while this subnet admits it. It replaces the local
    /// network's display name.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128))]
    pub display_name: Option<String>,
    /// The addresses of the DNS resolvers for the UEs that this subnet admits, in order of
    /// preference. They replace those of the local network and of the data network.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(8))]
    pub dns_servers: Vec<Address>,
    /// The subnet's addresses, egress and access rules.
    #[serde(flatten)]
    pub segment: Segment,
}
