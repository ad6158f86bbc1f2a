//! Works out what the map shows: the `Topology` of `web/view.d.ts`.
//!
//! UEs are only counted, so the size of the result does not grow with their number.

use std::collections::HashMap;

use baton_crds::{Area, BaseStation, DataNetwork, GatewayPool, GatewayStatus, LocalNetwork, State};
use kube::ResourceExt;
use serde_json::{Value, json};

use super::cache::Cache;
use crate::{kind::Object, problem::Problem, ue::has_failed};

/// The UEs in numbers.
#[derive(Default)]
struct UeCounts<'a> {
    /// How many UEs are attached at each base station.
    by_station: HashMap<&'a str, u32>,
    connected: usize,
    failed: usize,
}

/// The way in which a service area includes a base station. The closest match sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum AreaMatch {
    Name,
    TrackingArea,
    Cell,
}

/// Everything on the map, and the figures above it.
pub fn topology(cache: &Cache) -> Value {
    let counts = count_ues(cache);
    let pools = cache.pools.objects.values().map(pool_view);
    let stations = cache.stations.objects.values();
    let stations = stations.map(|station| station_view(cache, &counts, station));
    let data_networks = cache.data_networks.objects.values().map(data_network_view);
    let local_networks = cache.local_networks.objects.values();
    let local_networks = local_networks.map(|network| local_network_view(cache, network));
    json!({
        "namespace": cache.namespace,
        "notice": cache.notice(),
        "pools": Value::from_iter(pools),
        "stations": Value::from_iter(stations),
        "dataNetworks": Value::from_iter(data_networks),
        "localNetworks": Value::from_iter(local_networks),
        "ues": cache.ues.objects.len(),
        "connected": counts.connected,
        "troubled": counts.failed,
    })
}

/// Counts the UEs in one pass.
fn count_ues(cache: &Cache) -> UeCounts<'_> {
    let mut counts = UeCounts::default();
    for ue in cache.ues.objects.values() {
        if has_failed(ue) {
            counts.failed += 1;
        }
        let Some(attachment) = &ue.spec.attachment else {
            continue;
        };
        let station = attachment.base_station.0.as_str();
        *counts.by_station.entry(station).or_default() += 1;
        if attachment.state == State::Connected {
            counts.connected += 1;
        }
    }
    counts
}

/// A pool, whose problem is its own or else the first warning of its gateways.
fn pool_view(pool: &GatewayPool) -> Value {
    let gateways: &[GatewayStatus] = match &pool.status {
        Some(status) => &status.gateways,
        None => &[],
    };
    let first_warning = gateways.iter().find_map(|gateway| {
        let warning = gateway.warnings.first()?;
        Some(format!("{}: {warning}", gateway.name))
    });
    let links: Vec<_> = pool.spec.links.iter().map(|link| &link.pool).collect();
    json!({
        "name": pool.name_any(),
        "links": links,
        "gateways": gateways,
        "problem": problem_message(pool).or(first_warning),
    })
}

/// A base station, with the pool that it is drawn under.
fn station_view(cache: &Cache, counts: &UeCounts, station: &BaseStation) -> Value {
    let name = station.name_any();
    json!({
        "name": name,
        "pool": closest_pool(cache, station),
        "system": station.spec.system,
        "ues": counts.by_station.get(name.as_str()).unwrap_or(&0),
        "problem": problem_message(station),
    })
}

/// A data network, with the pools that anchor its addresses.
fn data_network_view(network: &DataNetwork) -> Value {
    let address_pools = network.spec.address_pools.iter();
    let pools: Vec<_> = address_pools.map(|addresses| &addresses.pool).collect();
    json!({
        "name": network.name_any(),
        "title": network.name_any(),
        "pools": pools,
        "subnets": [],
        "problem": problem_message(network),
    })
}

/// A local network, whose problem is its own or else the first of its subnets'.
fn local_network_view(cache: &Cache, network: &LocalNetwork) -> Value {
    let name = network.name_any();
    let mut problem = problem_message(network);
    let mut subnets = Vec::new();
    for (subnet_name, subnet) in &cache.subnets.objects {
        if subnet.spec.local_network.0 != name {
            continue;
        }
        subnets.push(subnet_name);
        if problem.is_none()
            && let Some(message) = problem_message(subnet)
        {
            problem = Some(format!("{subnet_name}: {message}"));
        }
    }
    json!({
        "name": name,
        "title": network.spec.display_name.as_ref().unwrap_or(&name),
        "pools": [network.spec.gateway_pool],
        "subnets": subnets,
        "problem": problem,
    })
}

/// The message of the problem that an object's conditions show, if any.
fn problem_message(object: &impl Object) -> Option<String> {
    Some(Problem::of_object(object)?.message)
}

/// The pool whose service area matches a base station most closely, and of those the first by name.
fn closest_pool<'a>(cache: &'a Cache, station: &BaseStation) -> Option<&'a str> {
    let serving = cache.pools.objects.iter().filter_map(|(name, pool)| {
        let area_match = match_area(&pool.spec.service_area, station)?;
        Some((area_match, name))
    });
    let (_, name) = serving.min()?;
    Some(name)
}

/// The closest way in which a service area includes a base station, if it does.
fn match_area(area: &Area, station: &BaseStation) -> Option<AreaMatch> {
    let name = station.name_any();
    let cells = &station.spec.cells;
    if area.base_stations.iter().any(|listed| listed.0 == name) {
        Some(AreaMatch::Name)
    } else if area.tracking_areas.contains(&station.spec.tracking_area) {
        Some(AreaMatch::TrackingArea)
    } else if cells.iter().any(|cell| area.cells.contains(cell)) {
        Some(AreaMatch::Cell)
    } else {
        None
    }
}
