use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{NodeAffinity, ResourceRequirements, Toleration};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Address, BaseStation, Cell, Conditions, GatewayName, InterfaceName, Name, TrackingArea,
    schema::{atomic, keyed, rule, set},
};

/// Where the pool serves, whom it can tunnel to, and how its gateways run.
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
    doc = "The gateways of one site."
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
    /// How many gateways. They are named `<pool>-0`, `<pool>-1` and so on.
    #[serde(default = "one")]
    #[schemars(range(max = 256))]
    pub replicas: u32,
    /// The most sessions that one gateway takes, in any role. Absent: no limit. Above 131,072 it also sizes the fast path, and a change replaces the pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub capacity: Option<u32>,
    /// Gateways to empty, by name. They take no new session, except that routed egress stays
    /// at the default gateway until the deadline.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(256))]
    pub drain: Vec<GatewayName>,
    /// How long a gateway that is drained, scaled away or stopped keeps anchoring sessions that do not go idle.
    /// A pod that is stopped gets no longer than this was when it was made.
    #[serde(default = "two_minutes")]
    #[schemars(range(max = 86_400))]
    pub drain_seconds: u32,
    /// Where this pool anchors new sessions and relays visiting ones. The most specific match among
    /// all pools wins: cell, then base station, then tracking area. An edit applies from a UE's next move.
    #[serde(default)]
    pub service_area: Area,
    /// Pools that this one can tunnel to. A link works both ways.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["pool"], 256))]
    pub links: Vec<Link>,
    #[serde(default)]
    pub network: PoolNetwork,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub placement: Option<Placement>,
    /// Requests and limits of each gateway's container.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<ResourceRequirements>,
}

fn two_minutes() -> u32 {
    120
}

fn one() -> u32 {
    1
}

/// Some tracking areas, base stations and cells.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Area {
    /// Tracking area codes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(4096))]
    pub tracking_areas: Vec<TrackingArea>,
    /// BaseStations.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(4096))]
    pub base_stations: Vec<Name>,
    /// Cell identities.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(4096))]
    pub cells: Vec<Cell>,
}

impl Area {
    /// Whether the area names a base station's tracking area, its name, or any of its cells.
    pub fn includes(&self, station: &BaseStation) -> bool {
        if self.tracking_areas.contains(&station.spec.tracking_area) {
            return true;
        }
        let station_name = station.metadata.name.as_ref();
        if self
            .base_stations
            .iter()
            .any(|name| Some(&name.0) == station_name)
        {
            return true;
        }
        station
            .spec
            .cells
            .iter()
            .any(|cell| self.cells.contains(cell))
    }
}

/// A pool that can be reached directly.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Link {
    /// The other GatewayPool.
    pub pool: Name,
    /// A chain of relays takes the links with the lowest total cost.
    #[serde(default = "one")]
    #[schemars(range(min = 1, max = 1_000_000))]
    pub cost: u32,
    /// `All`: every gateway of one pool reaches every gateway of the other. `Default`: only the two
    /// with ordinal 0 reach each other.
    #[serde(default)]
    pub gateways: LinkGateways,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum LinkGateways {
    #[default]
    All,
    Default,
}

/// How gateways meet the network.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule(
    "self.mode == 'Pod' || !(has(self.attachments) || has(self.ipv6Forwarding))",
    "attachments and ipv6Forwarding need mode Pod",
))]
#[schemars(transform = rule(
    "self.mode != 'External' || !has(self.interface)", "an External gateway takes its interface from its own --interface flag", ))]
#[schemars(transform = rule(
    "self.mode != 'External' || !has(self.fastPath)",
    "an External gateway takes fastPath from its own --fast-path flag",
))]
#[non_exhaustive]
pub struct PoolNetwork {
    /// `Pod`: pods on the pod network. `Host`: pods on their nodes' network, one to a node.
    /// `External`: no pods; you run the gateways, and they dial the operator.
    #[serde(default)]
    pub mode: NetworkMode,
    /// Multus NetworkAttachmentDefinitions to attach to each pod.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["interface"], 16))]
    pub attachments: Vec<NetworkAttachment>,
    /// The interface that carries GTP-U. Absent: the one with the pod's own address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interface: Option<InterfaceName>,
    /// For gateways behind one-to-one NAT: the address at which peers reach each, by ordinal.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(256))]
    pub advertised_addresses: Vec<Address>,
    /// Turns IPv6 forwarding on in each pod, which IPv6 sessions need there. Kubelets must allow the
    /// sysctl `net.ipv6.conf.all.forwarding`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ipv6_forwarding: bool,
    /// Where eBPF programs carry established traffic. `Auto`, the default: XDP on network cards that
    /// are known to do it well, and tc elsewhere. `XDP` or `TC`: that one. `Disabled`: nowhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast_path: Option<FastPath>,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum FastPath {
    #[default]
    Auto,
    #[serde(rename = "XDP")]
    #[strum(to_string = "XDP")]
    Xdp,
    #[serde(rename = "TC")]
    #[strum(to_string = "TC")]
    Tc,
    Disabled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[non_exhaustive]
pub enum Engine {
    #[serde(rename = "XDP")]
    #[strum(to_string = "XDP")]
    Xdp,
    #[serde(rename = "TC")]
    #[strum(to_string = "TC")]
    Tc,
    UserSpace,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum NetworkMode {
    #[default]
    Pod,
    Host,
    External,
}

/// A further interface for each pod.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct NetworkAttachment {
    /// The NetworkAttachmentDefinition.
    pub name: Name,
    /// Its namespace. Absent: the pool's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace: Option<Name>,
    /// The interface's name inside the pod.
    pub interface: InterfaceName,
}

/// Which nodes run the pods. Among those, a pool's pods prefer to be apart.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Placement {
    /// Labels that a node must have.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("maxProperties" = 64))]
    pub node_selector: Option<BTreeMap<String, String>>,
    /// As in a Pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_affinity: Option<NodeAffinity>,
    /// As in a Pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = atomic(64))]
    pub tolerations: Option<Vec<Toleration>>,
}

/// The pool's gateways. Session counts trail by up to two seconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct GatewayPoolStatus {
    pub conditions: Conditions,
    /// How many gateways the pool has, with those that are still draining after a scale-down.
    pub replicas: u32,
    /// How many of them are ready.
    pub ready_replicas: u32,
    /// The sum of the gateways' sessions.
    pub sessions: u32,
    /// The label selector of the pool's pods.
    pub selector: String,
    /// The first gateway that is neither lost nor drained. It carries the pool's routed egress.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_gateway: Option<GatewayName>,
    /// Each gateway.
    #[schemars(transform = keyed(&["name"], 256))]
    pub gateways: Vec<GatewayStatus>,
}

/// The most that one gateway's status lists.
pub const MAX_OWNED_PREFIXES: usize = 1024;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[non_exhaustive]
pub enum GatewayState {
    #[default]
    Serving,
    Draining,
    Drained,
    Unreachable,
    Lost,
}

impl GatewayPool {
    /// Its replicas, then those that status shows to be still draining after a scale-down.
    pub fn members(&self) -> Vec<GatewayName> {
        let pool = Name(self.metadata.name.clone().unwrap_or_default());
        let mut members =
            Vec::from_iter((0..self.spec.replicas).map(|ordinal| GatewayName::new(&pool, ordinal)));
        let listed = self
            .status
            .iter()
            .flat_map(|status| &status.gateways)
            .map(|gateway| &gateway.name);
        let departing = Vec::from_iter(
            listed
                .filter(|name| name.pool() == pool.0 && !members.contains(name))
                .cloned(),
        );
        members.extend(departing);
        members
    }
}

/// One gateway.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GatewayStatus {
    /// Also the name of its pod.
    pub name: GatewayName,
    /// Its advertised GTP-U address, once it has connected.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// It is connected to the operator and holds its configuration.
    pub ready: bool,
    /// `Serving`. `Draining`: its sessions are leaving. `Drained`: none is left. `Unreachable`: no other
    /// gateway hears it, so paths go around it. `Lost`: for so long that siblings anchor its sessions.
    #[serde(default)]
    pub state: GatewayState,
    /// When the sessions that it still anchors are moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drain_deadline: Option<Time>,
    /// The address pools with routed egress that routers should send to it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    // As `Cidr`s, this many would be more than the API server agrees to validate.
    #[schemars(transform = atomic(MAX_OWNED_PREFIXES as u32), inner(length(max = 49)))]
    pub prefixes: Vec<String>,
    /// What carries its established traffic. If it is `UserSpace` unasked, a warning says why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub engine: Option<Engine>,
    /// Sessions whose path crosses it.
    pub sessions: u32,
    /// What stops it from running, or may eat its traffic.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(16))]
    pub warnings: Vec<String>,
}
