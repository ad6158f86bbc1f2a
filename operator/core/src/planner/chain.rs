//! Which gateways make a path.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
};

use baton_crds::{GatewayName, LinkGateways, Name, Path, Reason};

use crate::{
    allocator::Allocator,
    problem::Problem,
    topology::{Gateway, Topology},
};

pub struct Gateways<'a> {
    pub topology: &'a Topology,
    pub allocator: &'a Allocator,
    /// The session's own paths. Their gateways are kept, ready or not: a gateway that has lost the
    /// operator still forwards.
    pub known: &'a [&'a Path],
}

/// Which of a pool's gateways will do.
#[derive(Clone, Copy, PartialEq)]
pub enum Want {
    Any,
    /// The one that routers outside know.
    Default,
    /// The one at the end of a `Default` link.
    First,
}

/// Added to the cost of a step to a draining gateway. It is more than any chain costs.
const RELUCTANCE: u64 = 1 << 32;

impl<'a> Gateways<'a> {
    /// The session's gateway in a pool, else the least loaded.
    pub fn pick(&self, pool: &str, want: Want) -> Result<&'a GatewayName, Problem> {
        self.pick_among(pool, want, |_| true)
    }

    fn pick_among(
        &self,
        pool: &str,
        want: Want,
        in_reach: impl Fn(&GatewayName) -> bool,
    ) -> Result<&'a GatewayName, Problem> {
        let found = self.topology.pool(pool)?;
        let wanted = match want {
            Want::Any => Vec::from_iter(&found.gateways),
            Want::Default => Vec::from_iter(found.default_gateway()),
            Want::First => Vec::from_iter(found.gateways.first()),
        };
        let (alive, silent): (Vec<&Gateway>, Vec<_>) = wanted
            .into_iter()
            .partition(|g| !g.standing.is_down() && in_reach(&g.name));
        if let ([], [first, ..]) = (&alive[..], &silent[..]) {
            return Err(Problem::unreachable(&first.name));
        }
        let is_open = |gateway: &&&Gateway| want != Want::Any || !gateway.standing.is_draining();
        let hops = self.known.iter().flat_map(|path| &path.hops);
        let mut used =
            hops.filter_map(|hop| alive.iter().find(|gateway| gateway.name == hop.gateway));
        if let Some(kept) = used.clone().find(is_open) {
            return Ok(&kept.name);
        }
        let which = if want == Want::Any {
            "gateway"
        } else {
            "default gateway"
        };
        let ready = alive
            .iter()
            .filter(is_open)
            .filter(|gateway| gateway.ready)
            .map(|gateway| &gateway.name);
        let problem = match (
            ready.min_by_key(|gateway| self.allocator.load(gateway)),
            found.object.spec.capacity,
        ) {
            (Some(lightest), Some(capacity)) if self.allocator.load(lightest) >= capacity => {
                let message = format!(
                    "GatewayPool {pool} has no {which} below its capacity of {capacity} sessions"
                );
                Problem::new(Reason::PoolAtCapacity, message)
            }
            (Some(lightest), _) => return Ok(lightest),
            (None, _) if alive.iter().any(|gateway| gateway.ready) => Problem::new(
                Reason::GatewayNotReady,
                format!("every ready gateway of GatewayPool {pool} is draining"),
            ),
            (None, _) => Problem::new(
                Reason::GatewayNotReady,
                format!("GatewayPool {pool} has no ready {which}"),
            ),
        };
        // A session that has nowhere to go stays on a draining gateway.
        used.next().map(|kept| &kept.name).ok_or(problem)
    }

    /// Sessions for each ready gateway.
    pub fn load(&self, pool: &Name) -> u32 {
        let ready = self
            .topology
            .pools
            .get(pool)
            .into_iter()
            .flat_map(|pool| &pool.gateways)
            .filter(|g| g.ready);
        let (sum, count) = ready.fold((0, 0), |(sum, count), gateway| {
            (sum + self.allocator.load(&gateway.name), count + 1)
        });
        u32::checked_div(sum, count).unwrap_or(u32::MAX)
    }

    /// The gateways from `from` to `to`: just those two if they reach each other, else the chain of
    /// least cost, and then of fewest hops.
    pub fn chain(
        &self,
        from: &'a GatewayName,
        to: &'a GatewayName,
    ) -> Result<Vec<&'a GatewayName>, Problem> {
        let mut obstacle = None;
        let mut previous = BTreeMap::new();
        let mut frontier = BinaryHeap::from([Reverse((0u64, 0u32, 0usize, from, from))]);
        while let Some(Reverse((cost, hops, _, here, before))) = frontier.pop() {
            if previous.contains_key(here) {
                continue;
            }
            previous.insert(here, before);
            if here == to {
                let back =
                    std::iter::successors(Some(to), |at| (*at != from).then(|| previous[at]));
                return Ok(back.collect::<Vec<_>>().into_iter().rev().collect());
            }
            for (rank, (step, next)) in self.neighbours(here, to).into_iter().enumerate() {
                match next {
                    Ok(next) if here == from && next == to => return Ok(vec![from, to]),
                    Ok(next) => {
                        let is_draining = self
                            .topology
                            .gateway(next)
                            .is_some_and(|next| next.standing.is_draining());
                        let cost = cost + u64::from(step) + RELUCTANCE * u64::from(is_draining);
                        frontier.push(Reverse((cost, hops + 1, rank, next, here)));
                    }
                    Err(problem) => obstacle = obstacle.or(Some(problem)),
                }
            }
        }
        let linked = self
            .nearest(from.pool(), |pool| pool.0 == to.pool())
            .is_some();
        Err(obstacle.filter(|_| linked).unwrap_or_else(|| {
            Problem::new(
                Reason::NoPath,
                format!(
                    "no links lead from GatewayPool {} to {}",
                    from.pool(),
                    to.pool()
                ),
            )
        }))
    }

    /// One step on, with its cost. Of each pool, only one gateway and the first are worth trying.
    fn neighbours(
        &self,
        here: &GatewayName,
        to: &'a GatewayName,
    ) -> Vec<(u32, Result<&'a GatewayName, Problem>)> {
        let Ok(pool) = self.topology.pool(here.pool()) else {
            return Vec::new();
        };
        let in_reach = |next: &GatewayName| !self.topology.is_cut(here, next);
        let step = |pool: &str, want: Want| match pool == to.pool() && in_reach(to) {
            true if want == Want::Any || to.ordinal() == Some(0) => Ok(to),
            _ => self.pick_among(pool, want, in_reach),
        };
        let mut steps = Vec::new();
        for link in &pool.links {
            if link.gateways == LinkGateways::All {
                steps.push((link.cost, step(&link.pool.0, Want::Any)));
            }
            if link.gateways == LinkGateways::All || here.ordinal() == Some(0) {
                steps.push((link.cost, step(&link.pool.0, Want::First)));
            }
        }
        steps.extend([Want::Any, Want::First].map(|want| (0, step(here.pool(), want))));
        // A sibling may reach what this gateway is cut off from.
        let sibling = self.pick_among(here.pool(), Want::Any, |next| {
            next != here && in_reach(next)
        });
        steps.extend(sibling.ok().map(|sibling| (0, Ok(sibling))));
        steps
    }

    /// The pool that passes a test at the least cost from `from`, which may be `from` itself.
    pub fn nearest(&self, from: &str, wanted: impl Fn(&Name) -> bool) -> Option<&'a Name> {
        self.topology
            .ways_from(from, |_, _| true)
            .into_iter()
            .map(|(pool, _)| pool)
            .find(|pool| wanted(pool))
    }
}

/// Cuts out every detour that comes back to a gateway.
pub fn without_loops<T: PartialEq>(walk: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut straight = Vec::new();
    for step in walk {
        straight.truncate(
            straight
                .iter()
                .position(|seen| *seen == step)
                .unwrap_or(straight.len()),
        );
        straight.push(step);
    }
    straight
}
