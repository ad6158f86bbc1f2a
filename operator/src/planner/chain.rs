//! Which gateways make a path.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
};

use baton_crds::{GatewayName, LinkGateways, Name, Path, Reason};

use crate::{ledger::Ledger, problem::Problem, topology::Topology};

pub struct Gateways<'a> {
    pub topology: &'a Topology,
    pub ledger: &'a Ledger,
    /// The session's own paths. Their gateways are kept, ready or not: a gateway that has lost the
    /// operator still forwards.
    pub known: &'a [&'a Path],
}

impl<'a> Gateways<'a> {
    /// The session's gateway in a pool, else the least loaded.
    pub fn pick(&self, pool: &str, only_default: bool) -> Result<&'a GatewayName, Problem> {
        let found = self.topology.pool(pool)?;
        let eligible =
            &found.gateways[..if only_default { found.gateways.len().min(1) } else { found.gateways.len() }];
        let mut used = self.known.iter().flat_map(|path| &path.hops);
        if let Some(kept) = used.find_map(|hop| eligible.iter().find(|gateway| gateway.name == hop.gateway)) {
            return Ok(&kept.name);
        }
        let which = if only_default { "default gateway" } else { "gateway" };
        let ready = eligible.iter().filter(|gateway| gateway.ready).map(|gateway| &gateway.name);
        let lightest = ready.min_by_key(|gateway| self.ledger.load(gateway)).ok_or_else(|| {
            Problem::new(Reason::GatewayNotReady, format!("GatewayPool {pool} has no ready {which}"))
        })?;
        match found.object.spec.capacity.filter(|capacity| self.ledger.load(lightest) >= *capacity) {
            Some(capacity) => {
                let message =
                    format!("GatewayPool {pool} has no {which} below its capacity of {capacity} sessions");
                Err(Problem::new(Reason::PoolAtCapacity, message))
            }
            None => Ok(lightest),
        }
    }

    /// Sessions for each ready gateway.
    pub fn load(&self, pool: &Name) -> u32 {
        let ready =
            self.topology.pools.get(pool).into_iter().flat_map(|pool| &pool.gateways).filter(|g| g.ready);
        let (sum, count) =
            ready.fold((0, 0), |(sum, count), gateway| (sum + self.ledger.load(&gateway.name), count + 1));
        u32::checked_div(sum, count).unwrap_or(u32::MAX)
    }

    /// The gateways from `from` to `to`: just those two if they reach each other, else the chain of
    /// least cost, and then of fewest hops.
    pub fn chain(&self, from: &'a GatewayName, to: &'a GatewayName) -> Result<Vec<&'a GatewayName>, Problem> {
        let mut obstacle = None;
        let mut previous = BTreeMap::new();
        let mut frontier = BinaryHeap::from([Reverse((0u64, 0u32, 0usize, from, from))]);
        while let Some(Reverse((cost, hops, _, here, before))) = frontier.pop() {
            if previous.contains_key(here) {
                continue;
            }
            previous.insert(here, before);
            if here == to {
                let back = std::iter::successors(Some(to), |at| (*at != from).then(|| previous[at]));
                return Ok(back.collect::<Vec<_>>().into_iter().rev().collect());
            }
            for (rank, (step, next)) in self.neighbours(here, to).into_iter().enumerate() {
                match next {
                    Ok(next) if here == from && next == to => return Ok(vec![from, to]),
                    Ok(next) => frontier.push(Reverse((cost + u64::from(step), hops + 1, rank, next, here))),
                    Err(problem) => obstacle = obstacle.or(Some(problem)),
                }
            }
        }
        let linked = self.nearest(from.pool(), |pool| pool.0 == to.pool()).is_some();
        Err(obstacle.filter(|_| linked).unwrap_or_else(|| {
            Problem::new(
                Reason::NoPath,
                format!("no links lead from GatewayPool {} to {}", from.pool(), to.pool()),
            )
        }))
    }

    /// One step on, with its cost. Of each pool, only one gateway and the default are worth trying.
    fn neighbours(
        &self,
        here: &GatewayName,
        to: &'a GatewayName,
    ) -> Vec<(u32, Result<&'a GatewayName, Problem>)> {
        let Ok(pool) = self.topology.pool(here.pool()) else { return Vec::new() };
        let any = |pool: &str| if pool == to.pool() { Ok(to) } else { self.pick(pool, false) };
        let at_default = pool.gateways.first().is_some_and(|default| default.name == *here);
        let mut steps = Vec::new();
        for link in &pool.links {
            if link.gateways == LinkGateways::All {
                steps.push((link.cost, any(&link.pool.0)));
            }
            if link.gateways == LinkGateways::All || at_default {
                let is_to = *to == GatewayName::new(&link.pool, 0);
                steps.push((link.cost, if is_to { Ok(to) } else { self.pick(&link.pool.0, true) }));
            }
        }
        steps.extend([(0, any(here.pool())), (0, self.pick(here.pool(), true))]);
        steps
    }

    /// The pool that passes a test at the least cost from `from`, which may be `from` itself.
    pub fn nearest(&self, from: &str, wanted: impl Fn(&Name) -> bool) -> Option<&'a Name> {
        self.topology.ways_from(from, |_| true).into_iter().map(|(pool, _)| pool).find(|pool| wanted(pool))
    }
}

/// Cuts out every detour that comes back to a gateway.
pub fn without_loops<T: PartialEq>(walk: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut straight = Vec::new();
    for step in walk {
        straight.truncate(straight.iter().position(|seen| *seen == step).unwrap_or(straight.len()));
        straight.push(step);
    }
    straight
}
