//! The part of a gateway's rules that belongs to no session: its networks, peers and neighbours.

mod peers;
mod ue_to_ue;

use std::collections::BTreeSet;

use baton_crds::{GatewayName, Name, NetworkMode};
use baton_proto as wire;
use ipnet::IpNet;
use jiff::SignedDuration;

use crate::{
    cluster_ranges::PRIVATE_BLOCKS,
    family::Family,
    health::Health,
    observed::ObservedState,
    prefixes::covers,
    topology::{Pool, ResolvedSegment, Topology},
};

/// The configuration of every gateway whose address is known.
pub fn gateway_configs<'a>(
    topology: &'a Topology,
    health: &Health,
    observed: &ObservedState,
    usage_period: SignedDuration,
) -> Vec<(&'a GatewayName, wire::Config)> {
    let infrastructure = infrastructure(topology, observed);
    let common_sources = peers::common_sources(topology, observed);
    let served_stations = peers::served_base_stations(topology);
    let mut configs = Vec::new();
    for (name, pool) in topology.pools.iter() {
        let subnets = subnets_behind(name, topology);
        let foreign_subnets = foreign_subnets_to_close(name, topology, observed);
        let mut closed = to_strings(infrastructure.iter().chain(&foreign_subnets));
        if observed.has_unknown_pods_in_reach(&pool.object) {
            closed.extend(to_strings(PRIVATE_BLOCKS));
        }
        let masqueraded_sources = peers::masqueraded_sources(pool, topology, observed);
        let peers = to_strings(common_sources.union(&masqueraded_sources));
        for gateway in &pool.gateways {
            let Some(address) = gateway.address else {
                continue;
            };
            let neighbours = topology.pools.neighbours(gateway);
            let stations = served_stations.get(name).into_iter().flatten().copied();
            let stations = stations.filter(|station| station.is_ipv4() == address.is_ipv4());
            let config = wire::Config {
                address: wire::encode_address(address),
                data_networks: data_networks(&gateway.name, topology, health),
                subnets: subnets.clone(),
                closed: closed.clone(),
                usage_period_ms: usage_period.as_millis() as u64,
                peers: peers.clone(),
                neighbours: neighbours.into_keys().map(wire::encode_address).collect(),
                announced: to_strings(announced_prefixes(&gateway.name, topology, health)),
                base_stations: stations.map(wire::encode_address).collect(),
                own_namespace: pool.object.spec.network.mode == NetworkMode::Pod,
            };
            configs.push((&gateway.name, config));
        }
    }
    configs
}

/// The address pools that routers outside should send to a gateway.
///
/// They are those with routed egress, and a pool's default gateway anchors all of them.
pub fn announced_prefixes(
    gateway: &GatewayName,
    topology: &Topology,
    health: &Health,
) -> Vec<IpNet> {
    if !health.is_default(gateway) {
        return Vec::new();
    }
    topology
        .data_networks
        .values()
        .filter(|network| network.is_routed())
        .flat_map(|network| &network.ranges)
        .filter(|range| range.pool.0 == gateway.pool())
        .map(|range| range.cidr)
        .collect()
}

/// The addresses that no UE may send to: the cluster's, the gateways' and the base stations'.
///
/// A phone that could send to the end of a tunnel could inject packets into any other tunnel.
fn infrastructure(topology: &Topology, observed: &ObservedState) -> BTreeSet<IpNet> {
    let mut prefixes: BTreeSet<IpNet> = topology.tunnel_addresses().map(IpNet::from).collect();
    if let Some(cluster) = &observed.cluster_ranges {
        prefixes.extend(cluster.closed());
    }
    prefixes
}

fn data_networks(
    gateway: &GatewayName,
    topology: &Topology,
    health: &Health,
) -> Vec<wire::DataNetwork> {
    let mut networks = Vec::new();
    for (name, network) in &topology.data_networks {
        let egress = &network.object.spec.egress;
        let mut tested_pools = Vec::new();
        if egress.self_test != Some(false) {
            for family in [Family::IPv4, Family::IPv6] {
                // The largest pool is the most likely to have an address to spare for the test.
                let ranges = network.ranges_of(gateway.pool(), family);
                tested_pools.extend(ranges.min_by_key(IpNet::prefix_len));
            }
        }
        networks.push(wire::DataNetwork {
            name: name.to_string(),
            pools: to_strings(network.ranges.iter().map(|range| range.cidr)),
            nat: egress.nat,
            allow: to_strings(&egress.allow),
            peering: ue_to_ue::peering(network, gateway, &topology.pools, health),
            tested_pools: to_strings(tested_pools),
        });
    }
    networks
}

/// The segments that a pool stands in front of.
fn subnets_behind(pool: &Name, topology: &Topology) -> Vec<wire::Subnet> {
    let mut subnets = Vec::new();
    for (name, network) in &topology.local_networks {
        if network.pool() == pool {
            subnets.extend(network.segments.iter().map(|segment| subnet(name, segment)));
        }
    }
    subnets
}

fn subnet(network: &Name, segment: &ResolvedSegment) -> wire::Subnet {
    let egress = &segment.spec.egress;
    let mut subnet = wire::Subnet {
        name: segment.id.wire_name(),
        local_network: network.to_string(),
        prefixes: to_strings(&segment.prefixes),
        nat: egress.nat,
        closed: segment.conflict.is_some(),
        tested: segment.conflict.is_none() && egress.self_test != Some(false),
        ..Default::default()
    };
    if let Some(interface) = &egress.interface {
        subnet.interface = interface.to_string();
    }
    if let Some(next_hop) = segment.next_hop {
        subnet.next_hop = wire::encode_address(next_hop);
    }
    for host in &segment.spec.hosts {
        if !host.names.is_empty() {
            subnet.hosts.push(wire::Host {
                address: wire::encode_address(host.address.0),
                names: to_strings(&host.names),
            });
        }
    }
    subnet
}

/// The prefixes of other pools' subnets, and of orphaned ones, that a pool must not forward to.
///
/// If this pool's routes lead to such a subnet, its anchors would be a way in for UEs that no
/// access rule admits.
fn foreign_subnets_to_close(
    name: &Name,
    topology: &Topology,
    observed: &ObservedState,
) -> Vec<IpNet> {
    let has_cluster_routes = observed.runs_pods && is_in_cluster(&topology.pools[&name.0]);
    let mut own = Vec::new();
    let mut foreign = topology.orphaned_prefixes.clone();
    for network in topology.local_networks.values() {
        let front = topology.pools.get(&network.pool().0);
        for segment in &network.segments {
            if network.pool() == name {
                own.extend(&segment.prefixes);
            } else if has_cluster_routes && is_on_cluster_routes(segment, front) {
                foreign.extend(&segment.prefixes);
            }
        }
    }
    // The pool's own subnets have their access rules, and may use the same prefixes.
    foreign.retain(|prefix| !covers(&own, prefix));
    foreign
}

/// Whether the pool in front of a segment reaches it by the cluster's routes, as any pod then can.
fn is_on_cluster_routes(segment: &ResolvedSegment, front: Option<&Pool>) -> bool {
    let Some(front) = front else {
        return true;
    };
    let interface = segment.spec.egress.interface.as_ref();
    let mut attachments = front.object.spec.network.attachments.iter();
    let has_own_interface = attachments.any(|attachment| Some(&attachment.interface) == interface);
    is_in_cluster(front) && !has_own_interface
}

fn is_in_cluster(pool: &Pool) -> bool {
    pool.object.spec.network.mode != NetworkMode::External
}

fn to_strings(values: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    values.into_iter().map(|value| value.to_string()).collect()
}
