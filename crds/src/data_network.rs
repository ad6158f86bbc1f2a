//! The kind DataNetwork: an APN in 4G, a DNN in 5G.

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    condition::PlainStatus,
    data_off::DataOff,
    interworking::Interworking,
    scalar::{Address, Cidr, Name},
    schema::{atomic, keyed, plain_enum, rule, set},
};

/// The addresses that the data network's sessions get, and how their traffic leaves Baton (SGi in
/// 4G, N6 in 5G).
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "baton.dev",
    version = "v1alpha1",
    namespaced,
    category = "baton"
)]
#[kube(kind = "DataNetwork", status = "PlainStatus")]
#[kube(
    doc = "A DataNetwork is a network that sessions join: an APN in 4G, a DNN in 5G. It says which \
           addresses its sessions get, and how their traffic leaves."
)]
#[kube(printcolumn(name = "Continuity", type_ = "string", json_path = ".spec.continuity"))]
#[kube(printcolumn(name = "NAT", type_ = "boolean", json_path = ".spec.egress.nat"))]
#[serde(rename_all = "camelCase")]
#[schemars(transform = rule(
    "self.continuity != 'SplitUplink' || !self.egress.nat",
    "continuity SplitUplink needs routed egress: with egress.nat, replies would go to a gateway that is not the anchor",
))]
#[non_exhaustive]
pub struct DataNetworkSpec {
    /// The ranges of UE addresses, each with the gateway pool that gives it out and anchors its
    /// sessions. No two ranges may overlap, in any data network. Only a data network whose sessions
    /// all have foreign anchors can do without.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = keyed(&["pool", "cidr"], 1024))]
    pub address_pools: Vec<AddressPool>,
    /// The addresses of the DNS resolvers for the data network's UEs, in order of preference. Each
    /// session's status passes them to the signalling side.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(8))]
    pub dns_servers: Vec<Address>,
    /// What happens to a session when its UE leaves the area of its anchor. With `Relay`, the
    /// session keeps its address, and both directions pass through the anchor (SGW relocation in
    /// 4G, SSC mode 1 in 5G). With `SplitUplink`, it keeps its address, but uplink leaves in the
    /// new area, which needs routed egress. With `Reanchor`, it is rebuilt in the new area with a
    /// new address (reactivation requested in 4G, SSC mode 2 in 5G). The default is `Relay`.
    #[serde(default)]
    pub continuity: Continuity,
    /// Whether a relayed session is rebuilt in its UE's current area, with a new address, once the
    /// UE is `Idle`. This shortens the path at a time when no traffic flows. The default is false.
    #[serde(default)]
    pub reanchor_when_idle: bool,
    /// Whether the data network's UEs may send to each other, on any gateways that links join. The
    /// default is false.
    #[serde(default)]
    pub ue_to_ue: bool,
    /// Whether an MME may attach an IMSI that no UserEquipment has. The S11 front end then creates
    /// a UserEquipment with the label `s11.baton.dev/guest: "true"`, and deletes it when the UE
    /// detaches. The default is false.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub admit_unknown_imsis: bool,
    /// How traffic leaves a session's anchor for the data network, and which closed destinations
    /// UEs may reach there.
    #[serde(default)]
    pub egress: DataNetworkEgress,
    /// What happens to the data network's sessions while their UE has its mobile data switched off
    /// (3GPP PS Data Off).
    #[serde(default)]
    pub data_off: DataOff,
    /// The criteria that decide which new sessions can move between 5G and 4G (EPS interworking). A
    /// session must meet every criterion that is set. With none set, every session can move, as
    /// long as its UE has a free EPS bearer ID.
    #[serde(default)]
    pub interworking: Interworking,
}

/// A range of UE addresses, and the gateway pool that anchors them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AddressPool {
    /// The name of the GatewayPool that gives out the range's addresses and anchors their sessions.
    pub pool: Name,
    /// The range of UE addresses, as an IP prefix no larger than a /8. In IPv4, its first two
    /// addresses and its last are not given out, except in a /31 or /32. In IPv6, each session gets
    /// a /64 of it.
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

/// What happens to a session when its UE leaves the area of its anchor.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum Continuity {
    /// The session keeps its address, and both directions pass through the anchor.
    #[default]
    Relay,
    /// The session keeps its address. Downlink passes through the anchor, and uplink leaves in the
    /// new area.
    SplitUplink,
    /// The session is rebuilt in the new area, with a new address.
    Reanchor,
}

/// How traffic leaves a session's anchor for the data network.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct DataNetworkEgress {
    /// Whether the anchor hides UEs behind its own address (source NAT). Without NAT, egress is
    /// routed: your network must route each address pool to the default gateway of its gateway
    /// pool. The default is false.
    #[serde(default)]
    pub nat: bool,
    /// The IP prefixes to open among the destinations that are closed to UEs: gateways, base
    /// stations, the cluster's pods, services and nodes, and link-local addresses. An entry counts
    /// only if it is at least as specific as the closed range, so 0.0.0.0/0 opens none of these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(256))]
    pub allow: Vec<Cidr>,
    /// Whether the anchors keep testing the way to the data network, up to its next hop, and report
    /// a fault if packets are lost there. Turn this off if their routes or firewall let UEs reach
    /// only certain servers. The default is true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub self_test: Option<bool>,
}
