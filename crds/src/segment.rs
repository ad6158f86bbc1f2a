//! The fields that a Subnet and an undivided LocalNetwork have in common.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    access::AccessRule,
    condition::Conditions,
    scalar::{Address, Cidr, InterfaceName, Name},
    schema::{atomic, keyed, set},
};

/// The addresses, egress and access rules of a Subnet, or of an undivided LocalNetwork.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Segment {
    /// The IP prefixes that make up this subnet or undivided network. Admitted UEs' traffic for
    /// them leaves at the local gateway.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1), transform = set(256))]
    pub cidrs: Vec<Cidr>,
    /// Single hosts that belong to this subnet or undivided network, whether or not one of its
    /// prefixes covers them. A host can have DNS names.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1), transform = keyed(&["address"], 1024))]
    pub hosts: Vec<Host>,
    /// How traffic leaves the local gateway for this subnet or undivided network. With neither
    /// `interface` nor `nextHop`, it follows the gateway's own routes.
    #[serde(default)]
    pub egress: SubnetEgress,
    /// The rules that admit UEs to this subnet or undivided network. A UE is admitted if any rule
    /// matches it. With no rules, nobody is admitted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(64))]
    pub access: Vec<AccessRule>,
}

/// One host in a local network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Host {
    /// The IP address of the host.
    pub address: Address,
    /// The DNS names of the host, in lower case. The local gateway answers admitted UEs' queries
    /// for them with the host's address.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(16))]
    pub names: Vec<Name>,
}

/// How traffic leaves the local gateway for a subnet.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SubnetEgress {
    /// Whether the local gateway hides UEs behind its own address (source NAT). Without NAT, egress
    /// is routed: the subnet must route UE addresses to the pool's default gateway, and its hosts
    /// can open connections to UEs. The default is false.
    #[serde(default)]
    pub nat: bool,
    /// The name of the gateway's network interface that leads to the subnet. If it is set, the
    /// subnet's addresses are accepted as a source on no other interface.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interface: Option<InterfaceName>,
    /// The IP address of the router to which the gateway sends the subnet's traffic. The router
    /// must be on one of the gateway's own links.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_hop: Option<Address>,
    /// Whether the local gateways keep testing the way to the subnet, up to its next hop, and report
    /// a fault if packets are lost there. Turn this off if their firewall lets UEs reach only
    /// certain servers. The default is true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub self_test: Option<bool>,
}

/// The state of the subnet or local network, as the operator reports it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SegmentStatus {
    /// The object's conditions: `Accepted` (it conflicts with no older object), `ResolvedRefs` (all
    /// that it names exists and is usable) and `Programmed` (the gateways have acknowledged what it
    /// asks for).
    #[serde(default)]
    pub conditions: Conditions,
    /// The name of the GatewayPool at which this subnet or undivided network holds its prefixes. It
    /// is absent while the object holds none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateway_pool: Option<Name>,
    /// The IP prefixes that this subnet or undivided network holds at its gateway pool, including
    /// its single hosts. If an older subnet is edited to overlap them, they are closed to every UE
    /// until the overlap is removed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(1280))]
    pub cidrs: Vec<Cidr>,
}
