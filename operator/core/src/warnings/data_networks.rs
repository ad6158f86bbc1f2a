//! Warnings about data networks: base stations that cannot reach them, and what their pools hide.

use baton_crds::Name;

use super::{
    base_stations::reachable_pools,
    warning::{Warning, missing},
};
use crate::{
    prefixes::overlap,
    problem::list_some,
    topology::{ResolvedDataNetwork, Topology},
};

/// The warnings about all data networks.
pub fn warnings(topology: &Topology) -> Vec<Warning> {
    let mut served_stations = Vec::new();
    for (name, station) in &topology.base_stations {
        if let Some(pools) = reachable_pools(name, station, topology) {
            served_stations.push((name, pools));
        }
    }
    let mut warnings = Vec::new();
    for network in topology.data_networks.values() {
        let mut cut_off: Vec<&Name> = Vec::new();
        for (station, pools) in &served_stations {
            if !network.ranges.iter().any(|it| pools.contains(&it.pool)) {
                cut_off.push(station);
            }
        }
        // A network with no usable address pool either has foreign anchors, or a false condition.
        if !network.ranges.is_empty() && !cut_off.is_empty() {
            let message = format!(
                "no chain of links and gateways leads to any of them from BaseStation {}",
                list_some(&cut_off)
            );
            warnings.push(Warning::new(&*network.object, "spec.addressPools", message));
        }
        warnings.extend(shadow_warnings(network, topology));
        warnings.extend(dangling_exemptions(network, topology));
    }
    warnings
}

/// Warns of each address pool that overlaps a subnet, or holds further sources of GTP-U.
///
/// Gateways take all addresses of a pool for UEs'. That may be meant, as when the pool is a spare
/// part of an office's range.
pub fn shadow_warnings(network: &ResolvedDataNetwork, topology: &Topology) -> Vec<Warning> {
    let mut warnings = Vec::new();
    for (index, declared) in network.object.spec.address_pools.iter().enumerate() {
        let pool = declared.cidr.0;
        if !network.ranges.iter().any(|range| range.cidr == pool) {
            continue;
        }
        let mut shadowed = Vec::new();
        for segment in topology.local_networks.values().flat_map(|it| &it.segments) {
            // A segment for all addresses is a default route, and has no hosts to hide.
            let mut prefixes = segment.prefixes.iter().filter(|it| it.prefix_len() > 0);
            if let Some(prefix) = prefixes.find(|prefix| overlap(prefix, &pool)) {
                shadowed.push(format!("{prefix} of {}", segment.id));
            }
        }
        for (name, station) in &topology.base_stations {
            let mut sources = station.object.spec.source_cidrs.iter();
            if let Some(source) = sources.find(|source| pool.contains(&source.0)) {
                shadowed.push(format!("{source} in the sourceCidrs of BaseStation {name}"));
            }
        }
        for (name, gateway_pool) in topology.pools.iter() {
            let mut sources = gateway_pool.object.spec.network.source_cidrs.iter();
            if let Some(source) = sources.find(|source| pool.contains(&source.0)) {
                shadowed.push(format!("{source} in the sourceCidrs of GatewayPool {name}"));
            }
        }
        if !shadowed.is_empty() {
            let message = format!(
                "address pool {pool} overlaps {}, so hosts with those addresses cannot be reached",
                list_some(&shadowed)
            );
            let field = format!("spec.addressPools[{index}].cidr");
            warnings.push(Warning::new(&*network.object, field, message));
        }
    }
    warnings
}

/// Warns of each exemption that names a data network which does not exist.
fn dangling_exemptions(network: &ResolvedDataNetwork, topology: &Topology) -> Vec<Warning> {
    let mut warnings = Vec::new();
    for (index, exemption) in network.object.spec.data_off.exemptions.iter().enumerate() {
        if let Some(name) = &exemption.data_network
            && !topology.data_networks.contains_key(name)
        {
            let field = format!("spec.dataOff.exemptions[{index}].dataNetwork");
            let message = missing("DataNetwork", name);
            warnings.push(Warning::new(&*network.object, field, message));
        }
    }
    warnings
}
