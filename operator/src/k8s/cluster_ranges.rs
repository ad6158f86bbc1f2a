//! Finds the addresses of the cluster's own pods, services and nodes, which UEs must not reach.

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr},
};

use anyhow::Result;
use baton_operator_core::{GATEWAY_SELECTOR, Input};
use futures::StreamExt;
use ipnet::{IpNet, Ipv4Net};
use k8s_openapi::api::{
    core::v1::{Node, Pod},
    networking::v1::ServiceCIDR,
};
use kube::Api;

use super::{cluster::Cluster, mirror::Mirror, watch::changes};
use crate::inputs::InputSender;

/// The private blocks of RFC 1918, and the shared address space of RFC 6598.
const PRIVATE_BLOCKS: [IpNet; 4] = [
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(10, 0, 0, 0), 8)),
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(172, 16, 0, 0), 12)),
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(192, 168, 0, 0), 16)),
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(100, 64, 0, 0), 10)),
];

/// Watches Nodes, ServiceCIDRs and gateways' pods, and tells the core when their ranges change.
///
/// The `configured` ranges are always included.
pub async fn forward_cluster_ranges(
    cluster: Cluster,
    configured: Vec<IpNet>,
    inputs: InputSender,
) -> Result<()> {
    let mut node_changes = changes::<Node>(Api::all(cluster.client.clone()), "").boxed();
    let mut service_changes = changes::<ServiceCIDR>(Api::all(cluster.client.clone()), "").boxed();
    let mut pod_changes = changes::<Pod>(cluster.api(), GATEWAY_SELECTOR).boxed();
    let mut nodes = Mirror::default();
    let mut services = Mirror::default();
    let mut pods = Mirror::default();
    let mut last_sent = None;
    loop {
        tokio::select! {
            Some(change) = node_changes.next() => nodes.apply(change, node_ranges),
            Some(change) = service_changes.next() => services.apply(change, service_ranges),
            Some(change) = pod_changes.next() => pods.apply(change, pod_address),
        }
        let (Some(nodes), Some(services), Some(pods)) =
            (nodes.listed(), services.listed(), pods.listed())
        else {
            continue;
        };

        let mut ranges = BTreeSet::new();
        ranges.extend(nodes.values().flatten().map(IpNet::trunc));
        ranges.extend(services.values().flatten().map(IpNet::trunc));
        ranges.extend(configured.iter().map(IpNet::trunc));
        for address in pods.values().flatten() {
            cover_pod_address(&mut ranges, *address);
        }

        if last_sent.as_ref() != Some(&ranges) {
            last_sent = Some(ranges.clone());
            inputs.send(Input::ClusterRanges(ranges)).await?;
        }
    }
}

/// A node's own addresses, and the ranges of its pods.
fn node_ranges(node: Node) -> Vec<IpNet> {
    let addresses = node.status.and_then(|status| status.addresses);
    let pod_cidrs = node.spec.and_then(|spec| spec.pod_cidrs);
    let mut ranges = Vec::new();
    // A node's host name is among its addresses too, and does not parse.
    for address in addresses.unwrap_or_default() {
        ranges.extend(parse_range(&address.address));
    }
    for cidr in pod_cidrs.unwrap_or_default() {
        ranges.extend(parse_range(&cidr));
    }
    ranges
}

/// The ranges from which Services get their cluster IPs.
fn service_ranges(service_cidr: ServiceCIDR) -> Vec<IpNet> {
    let cidrs = service_cidr.spec.and_then(|spec| spec.cidrs);
    let cidrs = cidrs.unwrap_or_default();
    cidrs.iter().filter_map(|cidr| parse_range(cidr)).collect()
}

/// A pod's address, once it has one.
fn pod_address(pod: Pod) -> Option<IpNet> {
    parse_range(&pod.status?.pod_ip?)
}

/// Parses a prefix, or a single address as a host prefix.
fn parse_range(text: &str) -> Option<IpNet> {
    if let Ok(prefix) = text.parse() {
        return Some(prefix);
    }
    text.parse::<IpAddr>().ok().map(IpNet::from)
}

/// Adds a range for a gateway's pod that lies outside every known range.
///
/// Some CNIs do not publish their ranges in the API, and such a pod shows that this is the case. So
/// the whole private block around the pod is added, or else just the pod's address.
fn cover_pod_address(ranges: &mut BTreeSet<IpNet>, address: IpNet) {
    if ranges.iter().any(|range| range.contains(&address)) {
        return;
    }
    let block = PRIVATE_BLOCKS
        .into_iter()
        .find(|block| block.contains(&address));
    ranges.insert(block.unwrap_or(address));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(text: &str) -> IpNet {
        parse_range(text).unwrap()
    }

    #[test]
    fn a_pod_outside_the_known_ranges_closes_its_private_block() {
        let mut ranges = BTreeSet::from([range("10.244.0.0/24")]);
        cover_pod_address(&mut ranges, range("10.244.0.7"));
        cover_pod_address(&mut ranges, range("192.168.3.4"));
        assert_eq!(
            Vec::from_iter(ranges),
            [range("10.244.0.0/24"), range("192.168.0.0/16")]
        );
    }
}
