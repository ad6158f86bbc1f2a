//! Finds the chain of relays between two gateways.
//!
//! This is Dijkstra's algorithm on a graph that is made as it is searched. Of each linked pool, it
//! tries only the gateway that the session would be given and the one with ordinal 0.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
};

use baton_crds::{GatewayName, LinkGateways, Reason};

use super::gateways::{Eligible, GatewayPicker};
use crate::problem::Problem;

/// What a step to a draining gateway costs extra. It is more than any chain of links costs, so such
/// a gateway is crossed only if no other way exists.
const DRAINING_PENALTY: u64 = 1 << 32;

/// A way to some gateway. The fields are in the order in which two ways are compared.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Way<'a> {
    cost: u64,
    hops: u32,
    /// The position of the last step among those from `previous`. Ties go to the earlier step.
    last_step: usize,
    gateway: &'a GatewayName,
    previous: &'a GatewayName,
}

/// One step from a gateway into a pool.
struct Step<'a> {
    cost: u32,
    /// The gateway that the step leads to, or why the pool has none for the session.
    gateway: Result<&'a GatewayName, Problem>,
}

/// The gateways from `from` to `to`, both included.
///
/// If the two reach each other, there are no others. Otherwise the chain has the least total cost,
/// and among equals the fewest hops.
pub fn chain<'a>(
    picker: &GatewayPicker<'a>,
    from: &'a GatewayName,
    to: &'a GatewayName,
) -> Result<Vec<&'a GatewayName>, Problem> {
    let mut first_obstacle = None;
    let mut predecessors = BTreeMap::new();
    let mut frontier = BinaryHeap::from([Reverse(Way {
        cost: 0,
        hops: 0,
        last_step: 0,
        gateway: from,
        previous: from,
    })]);
    while let Some(Reverse(way)) = frontier.pop() {
        let here = way.gateway;
        if predecessors.contains_key(here) {
            continue;
        }
        predecessors.insert(here, way.previous);
        if here == to {
            return Ok(trace_back(&predecessors, from, to));
        }
        for (position, step) in steps(picker, here, to).into_iter().enumerate() {
            let next = match step.gateway {
                Ok(next) => next,
                Err(problem) => {
                    first_obstacle.get_or_insert(problem);
                    continue;
                }
            };
            if here == from && next == to {
                return Ok(vec![from, to]);
            }
            let mut cost = way.cost + u64::from(step.cost);
            if picker.health.is_draining(next) {
                cost += DRAINING_PENALTY;
            }
            frontier.push(Reverse(Way {
                cost,
                hops: way.hops + 1,
                last_step: position,
                gateway: next,
                previous: here,
            }));
        }
    }
    Err(why_no_chain(picker, from.pool(), to.pool(), first_obstacle))
}

/// The steps from `here` that are worth trying on the way to `to`.
fn steps<'a>(picker: &GatewayPicker<'a>, here: &GatewayName, to: &'a GatewayName) -> Vec<Step<'a>> {
    let Some(pool) = picker.pools.get(here.pool()) else {
        return Vec::new();
    };
    let mut targets = Vec::new();
    for link in &pool.links {
        if link.gateways == LinkGateways::All {
            targets.push((link.pool.0.as_str(), Eligible::Any, link.cost));
        }
        if link.gateways == LinkGateways::All || here.ordinal() == Some(0) {
            targets.push((link.pool.0.as_str(), Eligible::OrdinalZero, link.cost));
        }
    }
    // The gateways of one pool reach each other at no cost.
    targets.push((here.pool(), Eligible::Any, 0));
    targets.push((here.pool(), Eligible::OrdinalZero, 0));

    let is_in_reach = |next: &GatewayName| !picker.health.is_cut(here, next);
    let mut steps = Vec::new();
    for (pool, eligible, cost) in targets {
        let destination_will_do = eligible == Eligible::Any || to.ordinal() == Some(0);
        let gateway = if pool == to.pool() && destination_will_do && is_in_reach(to) {
            Ok(to)
        } else {
            picker.pick_among(pool, eligible, is_in_reach)
        };
        steps.push(Step { cost, gateway });
    }
    // A sibling may reach what this gateway is cut off from.
    let gateway = picker.pick_among(here.pool(), Eligible::Any, |next| {
        next != here && is_in_reach(next)
    });
    if gateway.is_ok() {
        steps.push(Step { cost: 0, gateway });
    }
    steps
}

/// The chain that the search has found, in order from `from` to `to`.
fn trace_back<'a>(
    predecessors: &BTreeMap<&'a GatewayName, &'a GatewayName>,
    from: &GatewayName,
    to: &'a GatewayName,
) -> Vec<&'a GatewayName> {
    let mut chain = vec![to];
    let mut here = to;
    while here != from {
        here = predecessors[here];
        chain.push(here);
    }
    chain.reverse();
    chain
}

/// Why the search failed. An unusable gateway is to blame only if links do join the two pools.
fn why_no_chain(
    picker: &GatewayPicker,
    from: &str,
    to: &str,
    first_obstacle: Option<Problem>,
) -> Problem {
    let are_linked = picker.pools.nearest(from, |pool| pool.0 == to).is_some();
    if are_linked && let Some(problem) = first_obstacle {
        return problem;
    }
    let message = format!("no links lead from GatewayPool {from} to {to}");
    Problem::new(Reason::NoPath, message)
}
