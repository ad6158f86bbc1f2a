//! What the operator learns from other sources than Baton's own objects.

use std::{collections::BTreeMap, net::IpAddr};

use baton_crds::{GatewayName, GatewayPool, Name, NetworkMode};
use baton_proto as wire;

use crate::cluster_ranges::ClusterRanges;

/// The latest facts from the cluster, from DNS and from the gateways.
#[derive(Default)]
pub struct ObservedState {
    /// Whether the operator runs pools' gateways as pods.
    pub runs_pods: bool,
    /// The ranges of the cluster's pods, services and nodes, once they are known.
    pub cluster_ranges: Option<ClusterRanges>,
    /// The addresses of base stations' host names.
    pub hosts: BTreeMap<Name, IpAddr>,
    /// What each gateway last said of itself. An entry outlasts the gateway's stream.
    pub gateways: BTreeMap<GatewayName, GatewayHello>,
    /// What is wrong with each gateway's pod or credentials.
    pub pod_warnings: BTreeMap<GatewayName, String>,
}

impl ObservedState {
    /// Whether a pool's gateways can reach pods whose addresses nobody has named.
    ///
    /// A gateway on the pod network shows those addresses by its own. One on a node does not.
    pub fn has_unknown_pods_in_reach(&self, pool: &GatewayPool) -> bool {
        let ranges = self.cluster_ranges.as_ref();
        let knows_pod_ranges = ranges.is_some_and(ClusterRanges::knows_pod_ranges);
        pool.spec.network.mode == NetworkMode::Host && !knows_pod_ranges
    }
}

/// What a gateway said of itself when it connected, with its health kept up to date since.
#[derive(Clone, Debug)]
pub struct GatewayHello {
    /// The address on which the gateway receives GTP-U.
    pub address: IpAddr,
    /// The gateway's health, which each later report replaces.
    pub health: wire::Health,
    /// The version of the gRPC contract that the gateway speaks.
    pub version: u32,
    /// The operator's own address on the gateway's connection, if that is known.
    pub operator_address: Option<IpAddr>,
}
