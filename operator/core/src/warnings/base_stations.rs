//! Warnings about base stations: what two of them share, local networks out of their reach, and
//! silence.

use std::collections::{BTreeMap, BTreeSet, btree_map::Entry};

use baton_crds::Name;

use super::warning::Warning;
use crate::{
    problem::list_some,
    topology::{ResolvedBaseStation, Topology},
};

/// The warnings about all base stations.
pub fn warnings(topology: &Topology) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let mut first_users: BTreeMap<String, &Name> = BTreeMap::new();
    for (name, station) in &topology.base_stations {
        for (field, value) in values_that_must_differ(station) {
            match first_users.entry(value) {
                Entry::Vacant(entry) => {
                    entry.insert(name);
                }
                Entry::Occupied(entry) => {
                    let message = format!("BaseStation {} also has {}", entry.get(), entry.key());
                    warnings.push(Warning::new(&*station.object, field, message));
                }
            }
        }
        warnings.extend(unreachable_networks(name, station, topology));
        warnings.extend(unanswered_echo(station));
    }
    warnings
}

/// Warns of a station whose status says that it leaves some gateway's Echo Requests unanswered.
fn unanswered_echo(station: &ResolvedBaseStation) -> Option<Warning> {
    let status = station.object.status.as_ref()?;
    if status.unanswered_gateways.is_empty() {
        return None;
    }
    let gateways = list_some(&status.unanswered_gateways);
    let heard = match &status.last_heard {
        Some(time) => format!("it was last heard at {}", time.0),
        None => "it has never been heard".to_owned(),
    };
    let message = format!("it does not answer the GTP-U echo requests of {gateways}, and {heard}");
    Some(Warning::new(
        &*station.object,
        address_field(station),
        message,
    ))
}

/// The field from which a station has its address.
fn address_field(station: &ResolvedBaseStation) -> &'static str {
    if station.object.spec.host.is_some() {
        "spec.host"
    } else {
        "spec.address"
    }
}

/// A station's address, cells and site ID: each one's field, and its value in words.
fn values_that_must_differ(station: &ResolvedBaseStation) -> Vec<(String, String)> {
    let spec = &station.object.spec;
    let mut values = Vec::new();
    if let Some(address) = station.known_address() {
        let field = address_field(station);
        values.push((field.into(), format!("the address {address}")));
    }
    for (index, cell) in spec.cells.iter().enumerate() {
        values.push((format!("spec.cells[{index}]"), format!("the cell {cell}")));
    }
    let site_id = format!("the site ID {}", station.site_id);
    values.push(("spec.siteId".into(), site_id));
    values
}

/// Warns of each listed local network to whose pool no links lead from the station.
fn unreachable_networks(
    name: &Name,
    station: &ResolvedBaseStation,
    topology: &Topology,
) -> Vec<Warning> {
    let listed = &station.object.spec.local_networks;
    let mut warnings = Vec::new();
    if listed.is_empty() {
        return warnings;
    }
    let Some(reachable) = reachable_pools(name, station, topology) else {
        return warnings;
    };
    for (index, network_name) in listed.iter().enumerate() {
        // A missing network or pool is reported by a condition.
        if let Some(network) = topology.local_networks.get(network_name)
            && topology.pools.contains(&network.pool().0)
            && !reachable.contains(network.pool())
        {
            let message = format!(
                "LocalNetwork {network_name} is out of reach: no chain of links and gateways leads \
                 from this base station to GatewayPool {}",
                network.pool()
            );
            let field = format!("spec.localNetworks[{index}]");
            warnings.push(Warning::new(&*station.object, field, message));
        }
    }
    warnings
}

/// The pools with gateways that links lead to from those that serve a station or any of its cells.
///
/// There is no answer for a station that no pool serves, which a condition reports.
pub fn reachable_pools<'a>(
    name: &Name,
    station: &ResolvedBaseStation,
    topology: &'a Topology,
) -> Option<BTreeSet<&'a Name>> {
    let serving = topology.pools_serving_any_cell(name, station);
    if serving.is_empty() {
        return None;
    }
    let pools = &topology.pools;
    let mut reachable = BTreeSet::new();
    for start in serving {
        if pools[&start.0].gateways.is_empty() {
            continue;
        }
        let found = pools.reachable_from(&start.0, |_, to| !pools[&to.0].gateways.is_empty());
        reachable.extend(found.into_iter().map(|pool| pool.name));
    }
    Some(reachable)
}
