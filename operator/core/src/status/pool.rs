//! The status of a GatewayPool.

use baton_crds::{
    Address, Conditions, Engine, Fault, GatewayName, GatewayPoolStatus, GatewayStatus,
    MAX_OWNED_PREFIXES, Name, Reason,
};
use baton_proto as wire;

use super::{faults, inputs::StatusInputs};
use crate::{
    gateway_config::announced_prefixes,
    health::Health,
    problem::{Problem, api_time},
    selectors::pool_selector,
    topology::{Gateway, Pool},
};

/// The most warnings, and the most faults, that status shows for one gateway.
const MAX_WARNINGS: usize = 16;
/// The most of those that are about links, so that an isolated gateway's own still show.
const MAX_LINK_WARNINGS: usize = 8;
/// The length at which a warning is cut off.
const MAX_WARNING_CHARACTERS: usize = 512;
/// The warning for a gateway on a node of a cluster whose CNI publishes no ranges.
const UNKNOWN_POD_RANGES: &str = "the cluster's pod ranges are not known, so every private address \
                                  is closed to UEs; name those ranges in the chart's clusterCidrs";

/// Everything that is wrong with a pool.
pub fn problems(name: &Name, pool: &Pool, health: &Health) -> Vec<Problem> {
    let mut problems = pool.problems.clone();
    for gateway in &pool.gateways {
        if gateway.is_departing {
            continue;
        }
        if !gateway.ready {
            problems.push(Problem::gateway_not_ready(&gateway.name));
        } else if health.is_down(&gateway.name) {
            problems.push(Problem::gateway_unreachable(&gateway.name));
        }
    }
    for gateway in &pool.object.spec.drain {
        if gateway.pool() != name.0 || gateway.ordinal().is_none() {
            let message =
                format!("spec.drain names {gateway:.63}, which is no gateway of this pool");
            problems.push(Problem::new(Reason::GatewayNotFound, message).tolerated());
        }
    }
    problems
}

/// A pool's status, with these conditions.
pub fn status(
    name: &Name,
    pool: &Pool,
    conditions: Conditions,
    inputs: StatusInputs,
) -> GatewayPoolStatus {
    let gateways: Vec<GatewayStatus> = pool
        .gateways
        .iter()
        .map(|gateway| gateway_status(gateway, inputs))
        .collect();
    GatewayPoolStatus {
        conditions,
        replicas: gateways.len() as u32,
        ready_replicas: gateways.iter().filter(|gateway| gateway.ready).count() as u32,
        sessions: gateways.iter().map(|gateway| gateway.sessions).sum(),
        selector: pool_selector(name),
        default_gateway: inputs.health.default_gateway(&name.0).cloned(),
        gateways,
    }
}

fn gateway_status(gateway: &Gateway, inputs: StatusInputs) -> GatewayStatus {
    let name = &gateway.name;
    let health = inputs.health.gateway(name).copied().unwrap_or_default();
    let mut prefixes = announced_prefixes(name, inputs.topology, inputs.health);
    prefixes.truncate(MAX_OWNED_PREFIXES);
    let engine = match inputs.observed.gateways.get(name) {
        Some(hello) if gateway.ready => Some(engine(hello.health.engine())),
        _ => None,
    };
    let mut faults = faults::of_links(gateway, inputs);
    faults.truncate(MAX_LINK_WARNINGS);
    let warnings = warnings(name, &faults, inputs);
    faults.extend(faults::reported(gateway, inputs));
    faults.truncate(MAX_WARNINGS);
    for fault in &mut faults {
        fault.name = cut_off(&fault.name);
        fault.message = cut_off(&fault.message);
    }
    GatewayStatus {
        name: name.clone(),
        address: gateway.address.map(Address),
        ready: gateway.ready,
        state: health.state(),
        drain_deadline: health.drain_deadline.map(api_time),
        prefixes: prefixes.iter().map(ToString::to_string).collect(),
        engine,
        sessions: inputs.allocator.gateway_load(name),
        warnings,
        faults,
    }
}

fn engine(reported: wire::Engine) -> Engine {
    match reported {
        wire::Engine::Xdp => Engine::Xdp,
        wire::Engine::Tc => Engine::Tc,
        wire::Engine::UserSpace => Engine::UserSpace,
    }
}

/// What is wrong with a gateway's pod, its links, its pool and its version, and then its own
/// warnings.
fn warnings(name: &GatewayName, link_faults: &[Fault], inputs: StatusInputs) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(warning) = inputs.observed.pod_warnings.get(name) {
        warnings.push(warning.clone());
    }
    warnings.extend(link_faults.iter().map(|fault| fault.message.clone()));
    let pool = &inputs.topology.pools[name.pool()];
    if inputs.observed.has_unknown_pods_in_reach(&pool.object) {
        warnings.push(UNKNOWN_POD_RANGES.to_owned());
    }
    if let Some(hello) = inputs.observed.gateways.get(name) {
        if let Some(missing) = missing_features(hello.version) {
            warnings.push(format!("it is older than the operator: {missing}"));
        }
        warnings.extend(hello.health.warnings.iter().take(MAX_WARNINGS).cloned());
    }
    warnings.truncate(MAX_WARNINGS);
    warnings.iter().map(|warning| cut_off(warning)).collect()
}

/// The start of a text that a gateway has written.
fn cut_off(text: &str) -> String {
    text.chars().take(MAX_WARNING_CHARACTERS).collect()
}

/// What a gateway that speaks an older version of the gRPC contract cannot do.
fn missing_features(version: u32) -> Option<&'static str> {
    match version {
        0 => Some("it probes nobody, and stops without draining"),
        1 => Some("it cannot trace or capture"),
        _ => None,
    }
}
