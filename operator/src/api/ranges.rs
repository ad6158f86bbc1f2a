//! The addresses of the cluster's own pods, services and nodes, which are closed to UEs.

use std::{collections::BTreeSet, net::IpAddr};

use anyhow::Result;
use futures::StreamExt;
use ipnet::{IpNet, Ipv4Net};
use k8s_openapi::api::{
    core::v1::{Node, Pod},
    networking::v1::ServiceCIDR,
};
use kube::Api;

use super::{Cluster, Mirror, changes};
use crate::controller::Inputs;
use baton_operator_core::{GATEWAY_SELECTOR, Input};

const PRIVATE: [([u8; 4], u8); 4] = [
    ([10, 0, 0, 0], 8),
    ([172, 16, 0, 0], 12),
    ([192, 168, 0, 0], 16),
    ([100, 64, 0, 0], 10),
];

pub async fn follow_ranges(cluster: Cluster, declared: Vec<IpNet>, inputs: Inputs) -> Result<()> {
    let mut node_changes = changes::<Node>(Api::all(cluster.client.clone()), "").boxed();
    let mut service_changes = changes::<ServiceCIDR>(Api::all(cluster.client.clone()), "").boxed();
    let mut pod_changes = changes::<Pod>(cluster.api(), GATEWAY_SELECTOR).boxed();
    let (mut nodes, mut services, mut pods, mut sent) =
        (Mirror(None), Mirror(None), Mirror(None), None);
    loop {
        tokio::select! {
            Some(change) = node_changes.next() => nodes.apply(change, node_ranges),
            Some(change) = service_changes.next() => {
                services.apply(change, |range| parse(range.spec.and_then(|spec| spec.cidrs).unwrap_or_default()));
            }
            Some(change) = pod_changes.next() => pods.apply(change, |pod| parse(pod.status.and_then(|s| s.pod_ip))),
        }
        let (Some(nodes), Some(services), Some(pods)) = (&nodes.0, &services.0, &pods.0) else {
            continue;
        };
        let known = nodes
            .values()
            .chain(services.values())
            .flatten()
            .chain(&declared)
            .map(IpNet::trunc)
            .collect();
        let ranges = with_unlisted_pods(known, pods.values().flatten());
        if sent.replace(ranges.clone()).as_ref() != Some(&ranges) {
            inputs.send(Input::ClusterRanges(ranges)).await?;
        }
    }
}

fn node_ranges(node: Node) -> Vec<IpNet> {
    let addresses = node
        .status
        .and_then(|status| status.addresses)
        .into_iter()
        .flatten();
    let pod_ranges = node
        .spec
        .and_then(|spec| spec.pod_cidrs)
        .into_iter()
        .flatten();
    parse(addresses.map(|address| address.address).chain(pod_ranges))
}

fn parse(texts: impl IntoIterator<Item = String>) -> Vec<IpNet> {
    let parse = |text: String| {
        text.parse()
            .ok()
            .or(text.parse::<IpAddr>().ok().map(IpNet::from))
    };
    texts.into_iter().filter_map(parse).collect()
}

/// Some CNIs keep their ranges to themselves. A gateway's pod outside every known range gives
/// that away, and then the whole private block around it is closed.
fn with_unlisted_pods<'a>(
    mut known: BTreeSet<IpNet>,
    pods: impl Iterator<Item = &'a IpNet>,
) -> BTreeSet<IpNet> {
    let blocks =
        PRIVATE.map(|(address, length)| IpNet::V4(Ipv4Net::new_assert(address.into(), length)));
    for pod in pods {
        if !known.iter().any(|range| range.contains(pod)) {
            known.insert(
                blocks
                    .into_iter()
                    .find(|block| block.contains(pod))
                    .unwrap_or(*pod),
            );
        }
    }
    known
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pod_outside_the_known_ranges_closes_its_private_block() {
        let ranges = |texts: &[&str]| parse(texts.iter().map(ToString::to_string));
        let pods = ranges(&["10.244.0.7", "192.168.3.4"]);
        let closed = with_unlisted_pods(
            ranges(&["10.244.0.0/24"]).into_iter().collect(),
            pods.iter(),
        );
        assert_eq!(
            Vec::from_iter(closed),
            ranges(&["10.244.0.0/24", "192.168.0.0/16"])
        );
    }
}
