//! The status of a BaseStation, with what the gateways have heard of it.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use baton_crds::{Address, BaseStationStatus, Conditions, GatewayName, Name};
use baton_proto as wire;
use jiff::{SignedDuration, Timestamp};

use super::inputs::StatusInputs;
use crate::{
    outbox::Outbox,
    problem::{Problem, Referent, api_time},
    topology::{Location, ResolvedBaseStation, Topology},
};

/// The most gateways that status names as unanswered.
const MAX_UNANSWERED_GATEWAYS: usize = 16;
/// How far `lastHeard` may lag while a station answers. Each update is a write to the API server.
const LAST_HEARD_PERIOD: SignedDuration = SignedDuration::from_mins(5);

/// What the connected gateways report of one address.
#[derive(Default)]
pub struct StationReport {
    is_answered: bool,
    unanswered_gateways: Vec<GatewayName>,
    last_heard: Option<Timestamp>,
}

/// Gathers the connected gateways' reports by the base station's address.
pub fn collect_reports(inputs: StatusInputs) -> BTreeMap<IpAddr, StationReport> {
    let mut reports: BTreeMap<IpAddr, StationReport> = BTreeMap::new();
    for (gateway, hello) in &inputs.observed.gateways {
        if !inputs
            .outboxes
            .get(gateway)
            .is_some_and(Outbox::is_connected)
        {
            continue;
        }
        for report in &hello.health.base_stations {
            let Some(address) = wire::decode_address(&report.address) else {
                continue;
            };
            if report.echo() == wire::Echo::Unknown {
                continue;
            }
            let merged = reports.entry(address).or_default();
            if report.echo() == wire::Echo::Answered {
                merged.is_answered = true;
            } else {
                merged.unanswered_gateways.push(gateway.clone());
            }
            if report.last_heard > 0
                && let Ok(time) = Timestamp::from_millisecond(report.last_heard)
            {
                merged.last_heard = merged.last_heard.max(Some(time));
            }
        }
    }
    reports
}

/// Everything that is wrong with a base station. Silence is no problem, since it moves nothing.
///
/// `pools` are those that serve any of its cells.
pub fn problems(
    name: &Name,
    station: &ResolvedBaseStation,
    pools: &BTreeSet<&Name>,
    topology: &Topology,
) -> Vec<Problem> {
    let mut problems = Vec::new();
    if let Err(problem) = &station.address {
        problems.push(problem.clone());
    }
    for network in &station.object.spec.local_networks {
        if !topology.local_networks.contains_key(network) {
            problems.push(Problem::not_found(Referent::LocalNetwork, network).tolerated());
        }
    }
    let whole = Location {
        base_station: name,
        cell: None,
    };
    if pools.is_empty()
        && let Err(problem) = topology.serving_pools(whole)
    {
        problems.push(problem);
    }
    problems
}

/// A base station's status, with these conditions. `last` is the status that it has now.
pub fn status(
    station: &ResolvedBaseStation,
    conditions: Conditions,
    last: BaseStationStatus,
    reports: &BTreeMap<IpAddr, StationReport>,
) -> BaseStationStatus {
    let address = station.known_address();
    let mut status = BaseStationStatus::default();
    // While no gateway has a result, as just after a restart, the last one stands.
    if last.address == address.map(Address) {
        status = last;
    }
    status.conditions = conditions;
    status.address = address.map(Address);
    status.site_id = station.site_id;
    if let Some(merged) = address.and_then(|address| reports.get(&address)) {
        apply_report(&mut status, merged);
    }
    status
}

/// Writes what the gateways report into a status.
fn apply_report(status: &mut BaseStationStatus, merged: &StationReport) {
    let keeps_answering = merged.is_answered && status.answers_echo == Some(true);
    status.answers_echo = Some(merged.is_answered);
    status.unanswered_gateways = merged.unanswered_gateways.clone();
    status.unanswered_gateways.truncate(MAX_UNANSWERED_GATEWAYS);

    let Some(heard) = merged.last_heard else {
        return;
    };
    let allowed_lag = if keeps_answering {
        LAST_HEARD_PERIOD
    } else {
        SignedDuration::from_secs(1)
    };
    let shown = status.last_heard.as_ref();
    if shown.is_none_or(|shown| heard.duration_since(shown.0) >= allowed_lag) {
        status.last_heard = Some(api_time(heard));
    }
}
