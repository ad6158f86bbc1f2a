//! The status of a GatewayPool.

use baton_crds::{
    Address, Conditions, Engine, GatewayName, GatewayPoolStatus, GatewayStatus, MAX_OWNED_PREFIXES,
    Name, Reason,
};
use baton_proto as wire;

use super::inputs::StatusInputs;
use crate::{
    gateway_config::announced_prefixes,
    health::Health,
    problem::{Problem, api_time},
    selectors::pool_selector,
    topology::{Gateway, Pool},
};

/// The most warnings that status shows for one gateway.
const MAX_WARNINGS: usize = 16;
/// The length at which a warning is cut off.
const MAX_WARNING_CHARACTERS: usize = 512;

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
    GatewayStatus {
        name: name.clone(),
        address: gateway.address.map(Address),
        ready: gateway.ready,
        state: health.state(),
        drain_deadline: health.drain_deadline.map(api_time),
        prefixes: prefixes.iter().map(ToString::to_string).collect(),
        engine,
        sessions: inputs.allocator.gateway_load(name),
        warnings: warnings(name, inputs),
    }
}

fn engine(reported: wire::Engine) -> Engine {
    match reported {
        wire::Engine::Xdp => Engine::Xdp,
        wire::Engine::Tc => Engine::Tc,
        wire::Engine::UserSpace => Engine::UserSpace,
    }
}

/// What is wrong with a gateway's pod, its links and its version, and then its own warnings.
fn warnings(name: &GatewayName, inputs: StatusInputs) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(warning) = inputs.observed.pod_warnings.get(name) {
        warnings.push(warning.clone());
    }
    if let Some(cuts) = inputs.health.cuts(name) {
        let others: Vec<&str> = cuts.iter().map(|other| other.0.as_str()).collect();
        let others = others.join(", ");
        warnings.push(format!("no GTP-U echo passes between it and {others}"));
    }
    if let Some(hello) = inputs.observed.gateways.get(name) {
        if let Some(missing) = missing_features(hello.version) {
            warnings.push(format!("it is older than the operator: {missing}"));
        }
        warnings.extend(hello.health.warnings.iter().take(MAX_WARNINGS).cloned());
    }
    warnings
        .iter()
        .take(MAX_WARNINGS)
        .map(|warning| warning.chars().take(MAX_WARNING_CHARACTERS).collect())
        .collect()
}

/// What a gateway that speaks an older version of the gRPC contract cannot do.
fn missing_features(version: u32) -> Option<&'static str> {
    match version {
        0 => Some("it probes nobody, and stops without draining"),
        1 => Some("it cannot trace or capture"),
        _ => None,
    }
}
