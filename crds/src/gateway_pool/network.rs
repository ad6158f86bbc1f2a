//! A GatewayPool's `spec.network`: how its gateways connect to the network.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    scalar::{Address, Cidr, InterfaceName, Name},
    schema::{atomic, keyed, plain_enum, rule, set},
};

/// How a pool's gateways connect to the network.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule(
    "self.mode == 'Pod' || !(has(self.attachments) || has(self.ipv6Forwarding))",
    "attachments and ipv6Forwarding need mode Pod",
))]
#[schemars(transform = rule(
    "self.mode != 'External' || !has(self.interface)",
    "an External gateway takes its interface from its own --interface flag",
))]
#[schemars(transform = rule(
    "self.mode != 'External' || !has(self.fastPath)",
    "an External gateway takes fastPath from its own --fast-path flag",
))]
#[non_exhaustive]
pub struct PoolNetwork {
    /// Where the pool's gateways run. With `Pod`, they are pods on the pod network. With `Host`,
    /// they are pods on their nodes' network, one to a node. With `External`, there are no pods:
    /// you run the gateways, and they connect to the operator. The default is `Pod`.
    #[serde(default)]
    pub mode: NetworkMode,
    /// The Multus NetworkAttachmentDefinitions that give each gateway pod further interfaces. Only
    /// a pool in `Pod` mode can set this field.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["interface"], 16))]
    pub attachments: Vec<NetworkAttachment>,
    /// The name of the network interface that carries each gateway's GTP-U. If unset, it is the
    /// interface that has the pod's own address. A gateway in `External` mode takes this from its
    /// `--interface` flag instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interface: Option<InterfaceName>,
    /// The IP addresses at which peers reach gateways that are behind one-to-one NAT, in order of
    /// ordinal: the first is that of `<pool>-0`. A gateway with no entry advertises its own
    /// address.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(256))]
    pub advertised_addresses: Vec<Address>,
    /// Further IP prefixes from which other gateways accept this pool's GTP-U, as when NAT gives it
    /// another source. The gateways' own addresses are always accepted. So are the Nodes' addresses,
    /// where a pool in `Pod` mode is linked to one in another mode.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(16))]
    pub source_cidrs: Vec<Cidr>,
    /// Whether to turn IPv6 forwarding on in each gateway pod, which IPv6 sessions need. Kubelets
    /// must allow the sysctl `net.ipv6.conf.all.forwarding`. Only a pool in `Pod` mode can set this
    /// field. The default is false.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ipv6_forwarding: bool,
    /// The kernel hook at which eBPF programs carry established traffic. `Auto` picks XDP on
    /// network cards that are known to do it well, and tc elsewhere. `XDP` or `TC` asks for that
    /// hook. `Disabled` leaves all traffic to user space. The default is `Auto`. A gateway in
    /// `External` mode takes this from its `--fast-path` flag instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast_path: Option<FastPath>,
}

/// Where a pool's gateways run.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum NetworkMode {
    /// In pods on the pod network.
    #[default]
    Pod,
    /// In pods on their nodes' network, one to a node.
    Host,
    /// Outside the operator's care. Someone else runs the gateways, and they connect to the
    /// operator.
    External,
}

/// A further network interface for each gateway pod, which Multus provides.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct NetworkAttachment {
    /// The name of the Multus NetworkAttachmentDefinition to attach.
    pub name: Name,
    /// The namespace of the NetworkAttachmentDefinition. If unset, it is the GatewayPool's
    /// namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace: Option<Name>,
    /// The name that the attached interface gets inside each gateway pod.
    pub interface: InterfaceName,
}

/// The kernel hook at which a gateway is asked to run its fast path.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum FastPath {
    /// XDP on network cards that are known to do it well, and tc elsewhere.
    #[default]
    Auto,
    /// The XDP hook, in the network card's driver.
    #[serde(rename = "XDP")]
    #[strum(to_string = "XDP")]
    Xdp,
    /// The traffic control (tc) hook.
    #[serde(rename = "TC")]
    #[strum(to_string = "TC")]
    Tc,
    /// No fast path: all traffic passes through user space.
    Disabled,
}
