//! Whose GTP-U a gateway accepts, and which base stations it sends Echo Requests to.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use baton_crds::{Name, NetworkMode};
use ipnet::IpNet;

use crate::{
    observed::ObservedState,
    topology::{Pool, Topology},
};

/// The sources from which every gateway accepts GTP-U.
pub fn common_sources(topology: &Topology, observed: &ObservedState) -> BTreeSet<IpNet> {
    let mut sources: BTreeSet<IpNet> = topology.tunnel_addresses().map(IpNet::from).collect();
    // A gateway with an advertised address may still send from its own.
    for gateway in topology.pools.gateways() {
        if gateway.address.is_some()
            && let Some(hello) = observed.gateways.get(&gateway.name)
        {
            sources.insert(hello.address.into());
        }
    }
    for (_, pool) in topology.pools.iter() {
        let declared = &pool.object.spec.network.source_cidrs;
        sources.extend(declared.iter().map(|cidr| cidr.0));
    }
    for station in topology.base_stations.values() {
        sources.extend(station.object.spec.source_cidrs.iter().map(|cidr| cidr.0));
    }
    sources
}

/// The further sources from which a pool outside the pod network gets the GTP-U of linked pods.
///
/// Most CNIs masquerade what leaves the pod network, so that it comes from the pod's Node.
pub fn masqueraded_sources(
    pool: &Pool,
    topology: &Topology,
    observed: &ObservedState,
) -> BTreeSet<IpNet> {
    let mut linked = pool.links.iter().map(|link| &topology.pools[&link.pool.0]);
    if !is_on_pod_network(pool)
        && linked.any(is_on_pod_network)
        && let Some(cluster) = &observed.cluster_ranges
    {
        return cluster.node_addresses().clone();
    }
    BTreeSet::new()
}

/// For each pool, the addresses of the base stations that it serves, wholly or in some cell.
pub fn served_base_stations(topology: &Topology) -> BTreeMap<&Name, BTreeSet<IpAddr>> {
    let mut served: BTreeMap<&Name, BTreeSet<IpAddr>> = BTreeMap::new();
    for (name, station) in &topology.base_stations {
        let Some(address) = station.known_address() else {
            continue;
        };
        for pool in topology.pools_serving_any_cell(name, station) {
            served.entry(pool).or_default().insert(address);
        }
    }
    served
}

fn is_on_pod_network(pool: &Pool) -> bool {
    pool.object.spec.network.mode == NetworkMode::Pod
}
