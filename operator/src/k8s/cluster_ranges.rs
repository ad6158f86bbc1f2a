//! Finds the addresses of the cluster's own pods, services and nodes, which UEs must not reach.

use anyhow::Result;
use baton_operator_core::{ClusterRanges, Input, PodAddresses};
use futures::StreamExt;
use ipnet::IpNet;
use k8s_openapi::api::{
    core::v1::{Node, Pod},
    networking::v1::ServiceCIDR,
};
use kube::Api;

use super::{cluster::Cluster, mirror::Mirror, watch::changes};
use crate::inputs::InputSender;

/// Watches Nodes, ServiceCIDRs and pods, and tells the core when their ranges change.
///
/// The pods are all in the namespace, since gateways on the hosts' network say nothing of the pod
/// network, and the operator's own pod does. The `configured` ranges are always included.
pub async fn forward_cluster_ranges(
    cluster: Cluster,
    configured: Vec<IpNet>,
    inputs: InputSender,
) -> Result<()> {
    let mut node_changes = changes::<Node>(Api::all(cluster.client.clone()), "").boxed();
    let mut service_changes = changes::<ServiceCIDR>(Api::all(cluster.client.clone()), "").boxed();
    let mut pod_changes = changes::<Pod>(cluster.api(), "").boxed();
    let mut nodes = Mirror::default();
    let mut services = Mirror::default();
    let mut pods = Mirror::default();
    let mut last_sent = None;
    loop {
        tokio::select! {
            Some(change) = node_changes.next() => {
                nodes.apply(change, |node| ClusterRanges::of_node(&node));
            }
            Some(change) = service_changes.next() => {
                services.apply(change, |cidr| ClusterRanges::of_service_cidr(&cidr));
            }
            Some(change) = pod_changes.next() => {
                pods.apply(change, |pod| PodAddresses::of(&pod));
            }
        }
        let (Some(nodes), Some(services), Some(pods)) =
            (nodes.listed(), services.listed(), pods.listed())
        else {
            continue;
        };

        let mut ranges = ClusterRanges::default();
        for published in nodes.values().chain(services.values()) {
            ranges.merge(published);
        }
        for range in &configured {
            ranges.add_configured(*range);
        }
        for pod in pods.values() {
            ranges.guess_from_running_pod(pod, |node| nodes.contains_key(node));
        }

        if last_sent.as_ref() != Some(&ranges) {
            last_sent = Some(ranges.clone());
            inputs.send(Input::ClusterRanges(ranges)).await?;
        }
    }
}
