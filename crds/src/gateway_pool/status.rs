//! A GatewayPool's status: the state of each of its gateways.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    condition::Conditions,
    scalar::{Address, GatewayName},
    schema::{atomic, keyed, plain_enum},
};

/// The greatest number of prefixes that one gateway's status lists.
pub const MAX_OWNED_PREFIXES: usize = 1024;

/// The state of the pool and of each of its gateways, as the operator reports it. Session counts
/// lag by up to two seconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct GatewayPoolStatus {
    /// The pool's conditions: `Accepted` (it conflicts with no older object), `ResolvedRefs` (all
    /// that it names exists and is usable) and `Programmed` (the gateways have acknowledged what it
    /// asks for).
    pub conditions: Conditions,
    /// The number of gateways that the pool has, including any that are still draining after a
    /// scale-down.
    pub replicas: u32,
    /// The number of the pool's gateways that are connected to the operator and have applied their
    /// configuration.
    pub ready_replicas: u32,
    /// The number of sessions on the pool's gateways, added up. A session that crosses two of them
    /// counts twice.
    pub sessions: u32,
    /// The label selector that matches the pool's pods, in the form that `kubectl --selector`
    /// takes. The scale subresource reports it.
    pub selector: String,
    /// The name of the gateway that carries the pool's routed egress. It is the first gateway that
    /// is neither lost nor drained.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_gateway: Option<GatewayName>,
    /// The state of each gateway in the pool.
    #[schemars(transform = keyed(&["name"], 256))]
    pub gateways: Vec<GatewayStatus>,
}

/// The state of one gateway.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GatewayStatus {
    /// The gateway's name, `<pool>-<ordinal>`, which is also the name of its pod.
    pub name: GatewayName,
    /// The GTP-U address that the gateway advertises to base stations and to other gateways. Unless
    /// the pool declares it, it is absent until the gateway has first connected.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// Whether the gateway is connected to the operator and has applied its configuration.
    pub ready: bool,
    /// Whether the gateway takes sessions. A `Serving` gateway does. A `Draining` gateway's
    /// sessions are leaving it, and a `Drained` one has none left. An `Unreachable` gateway answers
    /// no other gateway's GTP-U echo requests, so paths go around it. A `Lost` one has been
    /// unreachable for so long (the operator's `--failover-after`) that others of its pool anchor
    /// its sessions.
    #[serde(default)]
    pub state: GatewayState,
    /// The time at which a draining gateway's remaining sessions are moved, whether they are idle
    /// or not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drain_deadline: Option<Time>,
    /// The UE address pools with routed egress that your routers should send to this gateway, as IP
    /// prefixes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    // These are strings because the CEL rules of this many `Cidr`s would exceed the API server's
    // cost limit for validation.
    #[schemars(transform = atomic(MAX_OWNED_PREFIXES as u32), inner(length(max = 49)))]
    pub prefixes: Vec<String>,
    /// The engine that carries the gateway's established traffic: the eBPF fast path at `XDP` or
    /// `TC`, or the pipeline in `UserSpace`. If a gateway has fallen back to user space, one of its
    /// warnings says why. The field is absent while the gateway is not ready.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub engine: Option<Engine>,
    /// The number of sessions whose path crosses the gateway, in any role.
    pub sessions: u32,
    /// Messages about problems that keep the gateway from running, or that may make it lose
    /// traffic.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(16))]
    pub warnings: Vec<String>,
    /// The places at which the gateway's tests find that packets are being lost. The message of
    /// each fault is among the gateway's warnings too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(16))]
    pub faults: Vec<Fault>,
}

/// A place at which something other than a gateway's rules loses packets.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Fault {
    /// Where the packets are lost. `Tunnels` is the gateway's own host. `Link` is the way
    /// to another gateway. `DataNetwork`, `Subnet` and `LocalNetwork` are the way to such a network,
    /// up to its next hop.
    pub place: FaultPlace,
    /// The name of the other gateway or of the network to which packets are lost. It is empty for a
    /// fault whose place is `Tunnels`.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub name: String,
    /// The version of IP, 4 or 6, that is lost on the way to a network. It is absent for a fault
    /// whose place is `Tunnels` or `Link`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ip_version: Option<u8>,
    /// A description, for people, of what the gateway has observed.
    pub message: String,
}

/// The part of a packet's way that has a fault.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum FaultPlace {
    /// The gateway's own host, on the way into or out of its tunnels.
    #[default]
    Tunnels,
    /// The way to another gateway.
    Link,
    /// The way to a data network.
    DataNetwork,
    /// The way to a Subnet.
    Subnet,
    /// The way to an undivided local network.
    LocalNetwork,
}

/// Whether a gateway takes sessions, and if not, why not.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum GatewayState {
    /// The gateway takes sessions.
    #[default]
    Serving,
    /// The gateway's sessions are leaving it.
    Draining,
    /// The gateway was to be emptied, and has no session left.
    Drained,
    /// No other gateway gets an answer from this one, so paths go around it.
    Unreachable,
    /// The gateway has been unreachable for so long that others of its pool anchor its sessions.
    Lost,
}

/// The engine that carries a gateway's established traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum Engine {
    /// The fast path, at the XDP hook.
    #[serde(rename = "XDP")]
    #[strum(to_string = "XDP")]
    Xdp,
    /// The fast path, at the traffic control (tc) hook.
    #[serde(rename = "TC")]
    #[strum(to_string = "TC")]
    Tc,
    /// The pipeline, in the gateway's own process.
    UserSpace,
}
