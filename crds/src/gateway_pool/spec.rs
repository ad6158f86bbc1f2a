//! The GatewayPool resource and its spec.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{NodeAffinity, ResourceRequirements, Toleration};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{network::PoolNetwork, status::GatewayPoolStatus};
use crate::{
    area::Area,
    scalar::{GatewayName, Name},
    schema::{atomic, keyed, plain_enum, rule, set},
};

/// The area that the pool serves, the pools that it can tunnel to, and how its gateways run.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "baton.dev",
    version = "v1alpha1",
    namespaced,
    category = "baton"
)]
#[kube(
    kind = "GatewayPool",
    status = "GatewayPoolStatus",
    doc = "A GatewayPool is the set of user-plane gateways at one site. Each gateway can act as an \
           SGW-U or a PGW-U in 4G, and as a UPF in 5G."
)]
#[kube(scale(
    spec_replicas_path = ".spec.replicas",
    status_replicas_path = ".status.replicas",
    label_selector_path = ".status.selector"
))]
#[kube(validation = Rule::new("self.metadata.name.matches('^[a-z0-9][-a-z0-9]{0,58}$')")
    .message("metadata.name becomes part of pod names: use at most 59 characters and no dots"))]
#[kube(printcolumn(name = "Replicas", type_ = "integer", json_path = ".spec.replicas"))]
#[kube(printcolumn(name = "Ready", type_ = "integer", json_path = ".status.readyReplicas"))]
#[kube(printcolumn(name = "Sessions", type_ = "integer", json_path = ".status.sessions"))]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule(
    "self.network.mode != 'External' || !(has(self.placement) || has(self.resources))",
    "an External pool has no pods, so it takes no placement or resources",
))]
#[non_exhaustive]
pub struct GatewayPoolSpec {
    /// The number of gateways in the pool. They are named `<pool>-0`, `<pool>-1` and so on. The
    /// default is 1.
    #[serde(default = "default_replicas")]
    #[schemars(range(max = 256))]
    pub replicas: u32,
    /// The greatest number of sessions that one gateway takes, in any role. If unset, there is no
    /// limit. A value above 131,072 also sizes the fast path, and changing it then replaces the
    /// pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub capacity: Option<u32>,
    /// The names of the pool's gateways that are to be emptied of sessions, such as `east-0`. They
    /// take no new session, except that routed egress stays at the default gateway until the
    /// drain's deadline.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(256))]
    pub drain: Vec<GatewayName>,
    /// The time, in seconds, for which a gateway that is drained, scaled away or stopped keeps
    /// anchoring sessions that do not go idle. A pod that is stopped gets at most the value that
    /// was set when the pod was created. The default is 120.
    #[serde(default = "default_drain_seconds")]
    #[schemars(range(max = 86_400))]
    pub drain_seconds: u32,
    /// The area in which this pool anchors new sessions and relays visiting ones. The most specific
    /// match among all pools wins: cell, then base station, then tracking area. An edit applies
    /// from a UE's next move.
    #[serde(default)]
    pub service_area: Area,
    /// The other gateway pools that this one can tunnel to directly (S5-U in 4G, N9 in 5G). A link
    /// works in both directions, so only one of the two pools needs to list it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["pool"], 256))]
    pub links: Vec<Link>,
    /// How the pool's gateways connect to the network, and where their fast path runs.
    #[serde(default)]
    pub network: PoolNetwork,
    /// The nodes that may run the pool's pods. Among those nodes, a pool's pods prefer to be apart.
    /// A pool in `External` mode cannot set this field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub placement: Option<Placement>,
    /// The resource requests and limits of each gateway's container. A pool in `External` mode
    /// cannot set this field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<ResourceRequirements>,
}

fn default_replicas() -> u32 {
    1
}

fn default_drain_seconds() -> u32 {
    120
}

impl GatewayPool {
    /// The names of the pool's gateways: its replicas, and then those that its status shows to be
    /// still draining after a scale-down.
    pub fn members(&self) -> Vec<GatewayName> {
        let pool = Name(self.metadata.name.clone().unwrap_or_default());
        let mut members: Vec<GatewayName> = (0..self.spec.replicas)
            .map(|ordinal| GatewayName::new(&pool, ordinal))
            .collect();
        let Some(status) = &self.status else {
            return members;
        };
        let replicas = members.len();
        for gateway in &status.gateways {
            let is_replica = members[..replicas].contains(&gateway.name);
            if gateway.name.pool() == pool.0 && !is_replica {
                members.push(gateway.name.clone());
            }
        }
        members
    }
}

/// A transport link to another gateway pool.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Link {
    /// The name of the GatewayPool at the other end of the link.
    pub pool: Name,
    /// The routing cost of the link. A chain of relays takes the links with the lowest total cost.
    /// The default is 1.
    #[serde(default = "default_link_cost")]
    #[schemars(range(min = 1, max = 1_000_000))]
    pub cost: u32,
    /// Which gateways can use the link. With `All`, every gateway of one pool reaches every gateway
    /// of the other. With `Default`, only the two gateways with ordinal 0 reach each other. The
    /// default is `All`.
    #[serde(default)]
    pub gateways: LinkGateways,
}

fn default_link_cost() -> u32 {
    1
}

/// Which gateways of two linked pools can reach each other.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum LinkGateways {
    /// Every gateway of one pool reaches every gateway of the other.
    #[default]
    All,
    /// Only the two gateways with ordinal 0 reach each other.
    Default,
}

/// The nodes that may run a pool's pods.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Placement {
    /// The labels that a node must have to run the pool's pods, as in a Pod's `spec.nodeSelector`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("maxProperties" = 64))]
    pub node_selector: Option<BTreeMap<String, String>>,
    /// The node affinity of the pool's pods, as in a Pod's `spec.affinity.nodeAffinity`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_affinity: Option<NodeAffinity>,
    /// The node taints that the pool's pods tolerate, as in a Pod's `spec.tolerations`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = atomic(64))]
    pub tolerations: Option<Vec<Toleration>>,
}
