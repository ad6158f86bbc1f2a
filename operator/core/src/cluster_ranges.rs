//! The addresses of the Kubernetes cluster itself.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use baton_crds::Name;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use k8s_openapi::api::{
    core::v1::{Node, Pod},
    networking::v1::ServiceCIDR,
};
use kube::ResourceExt;

/// The private blocks of RFC 1918 and RFC 4193, and the shared address space of RFC 6598.
pub const PRIVATE_BLOCKS: [IpNet; 5] = [
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(10, 0, 0, 0), 8)),
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(172, 16, 0, 0), 12)),
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(192, 168, 0, 0), 16)),
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(100, 64, 0, 0), 10)),
    IpNet::V6(Ipv6Net::new_assert(Ipv6Addr::from_bits(0xfc << 120), 7)),
];

/// The ranges of the cluster's pods, services and nodes. All of them are closed to UEs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ClusterRanges {
    /// The ranges that the Kubernetes API states, each with what it is. No address pool may
    /// overlap one.
    published: BTreeMap<IpNet, String>,
    /// The ranges that were configured or guessed. They may be wider than what the cluster uses,
    /// so they refuse no address pool.
    assumed: BTreeSet<IpNet>,
    /// The addresses of the Nodes, which are among the published ranges too.
    node_addresses: BTreeSet<IpNet>,
    /// Whether any Node or the administrator has named a range for pods.
    has_pod_range: bool,
    /// Whether a pod lies outside all ranges that were named.
    has_stray_pod: bool,
}

/// The addresses that a pod has on the pod network, and the Node that it has them on.
pub struct PodAddresses {
    node: Option<Name>,
    addresses: Vec<IpNet>,
}

impl PodAddresses {
    pub fn of(pod: &Pod) -> Self {
        let spec = pod.spec.as_ref();
        let mut addresses = Vec::new();
        if let Some(status) = &pod.status
            && spec.and_then(|spec| spec.host_network) != Some(true)
        {
            let listed = status.pod_ips.iter().flatten().map(|entry| &entry.ip);
            addresses.extend(
                listed
                    .chain(&status.pod_ip)
                    .filter_map(|text| parse_range(text)),
            );
        }
        Self {
            node: spec.and_then(|spec| spec.node_name.clone()).map(Name),
            addresses,
        }
    }
}

impl ClusterRanges {
    /// The ranges that these objects state.
    pub fn published(nodes: &[Node], service_cidrs: &[ServiceCIDR]) -> Self {
        let mut ranges = Self::default();
        for node in nodes {
            ranges.merge(&Self::of_node(node));
        }
        for service_cidr in service_cidrs {
            ranges.merge(&Self::of_service_cidr(service_cidr));
        }
        ranges
    }

    /// A node's own addresses, and the ranges of its pods.
    pub fn of_node(node: &Node) -> Self {
        let name = node.name_any();
        let addresses = node.status.as_ref().and_then(|it| it.addresses.as_deref());
        let pod_cidrs = node.spec.as_ref().and_then(|it| it.pod_cidrs.as_deref());
        let mut ranges = Self::default();
        // A node's host name is among its addresses too, and does not parse.
        for address in addresses.unwrap_or_default() {
            ranges.publish(&address.address, format!("Node {name}"));
            ranges.node_addresses.extend(parse_range(&address.address));
        }
        for cidr in pod_cidrs.unwrap_or_default() {
            ranges.publish(cidr, format!("the pods of Node {name}"));
            ranges.has_pod_range = true;
        }
        ranges
    }

    /// The ranges from which Services get their cluster IPs.
    pub fn of_service_cidr(service_cidr: &ServiceCIDR) -> Self {
        let name = service_cidr.name_any();
        let cidrs = service_cidr
            .spec
            .as_ref()
            .and_then(|it| it.cidrs.as_deref());
        let mut ranges = Self::default();
        for cidr in cidrs.unwrap_or_default() {
            ranges.publish(cidr, format!("ServiceCIDR {name}"));
        }
        ranges
    }

    fn publish(&mut self, range: &str, owner: String) {
        if let Some(range) = parse_range(range) {
            self.published.insert(range, owner);
        }
    }

    /// Adds all of another set's ranges.
    pub fn merge(&mut self, other: &Self) {
        self.published.extend(other.published.clone());
        self.assumed.extend(&other.assumed);
        self.node_addresses.extend(&other.node_addresses);
        self.has_pod_range |= other.has_pod_range;
        self.has_stray_pod |= other.has_stray_pod;
    }

    /// Adds a range that the administrator has asked to close.
    pub fn add_configured(&mut self, range: IpNet) {
        self.assumed.insert(range.trunc());
        self.has_pod_range = true;
    }

    /// Does [`Self::guess_from_pod`] for each of a pod's addresses, unless its Node is gone.
    ///
    /// A pod outlasts its Node for a while, and the Node has taken its range with it.
    pub fn guess_from_running_pod(
        &mut self,
        pod: &PodAddresses,
        node_exists: impl Fn(&Name) -> bool,
    ) {
        if pod.node.as_ref().is_none_or(node_exists) {
            for address in &pod.addresses {
                self.guess_from_pod(*address);
            }
        }
    }

    /// Adds a range for a pod that lies outside every known range.
    ///
    /// Some CNIs do not publish their ranges in the API, and such a pod shows that this is the case.
    /// So the whole private block around the pod is added, or else just the pod's address.
    pub fn guess_from_pod(&mut self, address: IpNet) {
        if self.closed().any(|range| range.contains(&address)) {
            return;
        }
        let mut blocks = PRIVATE_BLOCKS.into_iter();
        let block = blocks.find(|block| block.contains(&address));
        self.assumed.insert(block.unwrap_or(address));
        self.has_stray_pod = true;
    }

    /// Whether the ranges of the cluster's pods are known, and not merely guessed.
    pub(crate) fn knows_pod_ranges(&self) -> bool {
        self.has_pod_range && !self.has_stray_pod
    }

    /// The addresses of the Nodes.
    pub(crate) fn node_addresses(&self) -> &BTreeSet<IpNet> {
        &self.node_addresses
    }

    /// Every range, for gateways to close to UEs.
    pub(crate) fn closed(&self) -> impl Iterator<Item = IpNet> {
        self.published.keys().chain(&self.assumed).copied()
    }

    /// The published ranges, each with what it is.
    pub(crate) fn published_ranges(&self) -> &BTreeMap<IpNet, String> {
        &self.published
    }
}

/// Parses a prefix, or a single address as a host prefix.
fn parse_range(text: &str) -> Option<IpNet> {
    if let Ok(prefix) = text.parse::<IpNet>() {
        return Some(prefix.trunc());
    }
    text.parse::<IpAddr>().ok().map(IpNet::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(text: &str) -> IpNet {
        parse_range(text).unwrap()
    }

    #[test]
    fn a_pod_outside_the_known_ranges_closes_its_private_block() {
        let mut ranges = ClusterRanges::default();
        ranges.publish("10.244.0.0/24", "pods".into());
        ranges.guess_from_pod(range("10.244.0.7"));
        ranges.guess_from_pod(range("192.168.3.4"));
        assert_eq!(
            Vec::from_iter(ranges.closed()),
            [range("10.244.0.0/24"), range("192.168.0.0/16")]
        );
    }

    #[test]
    fn a_pod_whose_node_is_gone_casts_no_doubt_on_the_known_ranges() {
        let pod = serde_json::json!({
            "spec": {"nodeName": "n1", "containers": []},
            "status": {"podIP": "10.244.7.2"},
        });
        let pod = PodAddresses::of(&serde_json::from_value(pod).unwrap());
        let mut ranges = ClusterRanges::default();
        ranges.add_configured(range("10.244.1.0/24"));
        ranges.guess_from_running_pod(&pod, |_| false);
        assert!(ranges.knows_pod_ranges());
        ranges.guess_from_running_pod(&pod, |_| true);
        assert!(!ranges.knows_pod_ranges());
    }
}
