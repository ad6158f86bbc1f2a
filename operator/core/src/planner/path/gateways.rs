//! Picks one gateway of a pool.

use baton_crds::{GatewayName, Name, Path, Reason};

use super::context::PathContext;
use crate::{
    allocator::Allocator,
    health::Health,
    problem::Problem,
    topology::{Gateway, Pool, Pools},
};

/// Which of a pool's gateways will do.
#[derive(Clone, Copy, PartialEq)]
pub enum Eligible {
    Any,
    /// Only the pool's default gateway, to which routers outside send its routed addresses.
    DefaultGateway,
    /// Only the gateway with ordinal 0, at which a link with `gateways: Default` ends.
    OrdinalZero,
}

/// Picks gateways for one session.
pub struct GatewayPicker<'a> {
    pub pools: &'a Pools,
    pub health: &'a Health,
    allocator: &'a Allocator,
    existing_paths: &'a [&'a Path],
}

impl<'a> GatewayPicker<'a> {
    pub fn new(context: PathContext<'a>, allocator: &'a Allocator) -> Self {
        Self {
            pools: &context.session.inputs.topology.pools,
            health: context.session.inputs.health,
            allocator,
            existing_paths: context.existing_paths,
        }
    }

    /// The gateway that the session already uses in a pool, or else the least loaded one.
    pub fn pick(&self, pool: &str, eligible: Eligible) -> Result<&'a GatewayName, Problem> {
        self.pick_among(pool, eligible, |_| true)
    }

    /// The same as [`Self::pick`], among the gateways that are in reach.
    pub fn pick_among(
        &self,
        pool_name: &str,
        eligible: Eligible,
        is_in_reach: impl Fn(&GatewayName) -> bool,
    ) -> Result<&'a GatewayName, Problem> {
        let pool = self.pools.require(pool_name)?;
        let mut alive = self.eligible_members(pool, eligible);
        let first_member = alive.first().copied();
        alive.retain(|gateway| !self.health.is_down(&gateway.name) && is_in_reach(&gateway.name));
        if alive.is_empty()
            && let Some(first) = first_member
        {
            return Err(Problem::gateway_unreachable(&first.name));
        }

        // A draining gateway is avoided, unless it is the only one that can do the job.
        let mut open = alive.clone();
        if eligible == Eligible::Any {
            open.retain(|gateway| !self.health.is_draining(&gateway.name));
        }
        // The session's own gateway need not be ready: one that has lost the operator forwards on.
        if let Some(kept) = self.already_used(&open) {
            return Ok(kept);
        }
        let problem = match self.least_loaded(&open) {
            Some(lightest) => match pool.object.spec.capacity {
                Some(capacity) if self.allocator.gateway_load(lightest) >= capacity => {
                    at_capacity(pool_name, eligible, capacity)
                }
                _ => return Ok(lightest),
            },
            None => none_ready(pool_name, eligible, &alive),
        };
        // A session that has nowhere to go stays on its draining gateway.
        self.already_used(&alive).ok_or(problem)
    }

    fn eligible_members(&self, pool: &'a Pool, eligible: Eligible) -> Vec<&'a Gateway> {
        let members = pool.gateways.iter();
        match eligible {
            Eligible::Any => members.collect(),
            Eligible::DefaultGateway => members
                .filter(|gateway| self.health.is_default(&gateway.name))
                .collect(),
            Eligible::OrdinalZero => members.take(1).collect(),
        }
    }

    /// The first gateway on the session's paths that is among `candidates`.
    fn already_used(&self, candidates: &[&'a Gateway]) -> Option<&'a GatewayName> {
        for hop in self.existing_paths.iter().flat_map(|path| &path.hops) {
            if let Some(gateway) = candidates.iter().find(|it| it.name == hop.gateway) {
                return Some(&gateway.name);
            }
        }
        None
    }

    /// The ready gateway with the fewest sessions. Among equals, it is the lowest ordinal.
    fn least_loaded(&self, candidates: &[&'a Gateway]) -> Option<&'a GatewayName> {
        candidates
            .iter()
            .filter(|gateway| gateway.ready)
            .map(|gateway| &gateway.name)
            .min_by_key(|name| self.allocator.gateway_load(name))
    }

    /// The mean number of sessions on a pool's ready gateways. With none ready, it is the maximum.
    pub fn pool_load(&self, pool: &Name) -> u32 {
        let Some(pool) = self.pools.get(&pool.0) else {
            return u32::MAX;
        };
        let mut sessions = 0;
        let mut ready = 0;
        for gateway in pool.gateways.iter().filter(|gateway| gateway.ready) {
            sessions += self.allocator.gateway_load(&gateway.name);
            ready += 1;
        }
        sessions.checked_div(ready).unwrap_or(u32::MAX)
    }
}

impl Eligible {
    /// What messages call such a gateway.
    fn noun(self) -> &'static str {
        match self {
            Self::Any => "gateway",
            Self::DefaultGateway | Self::OrdinalZero => "default gateway",
        }
    }
}

fn at_capacity(pool: &str, eligible: Eligible, capacity: u32) -> Problem {
    let noun = eligible.noun();
    let message =
        format!("GatewayPool {pool} has no {noun} below its capacity of {capacity} sessions");
    Problem::new(Reason::PoolAtCapacity, message)
}

/// The problem of a pool in which no live gateway is both ready and open to new sessions.
fn none_ready(pool: &str, eligible: Eligible, alive: &[&Gateway]) -> Problem {
    let message = if alive.iter().any(|gateway| gateway.ready) {
        format!("every ready gateway of GatewayPool {pool} is draining")
    } else {
        format!("GatewayPool {pool} has no ready {}", eligible.noun())
    };
    Problem::new(Reason::GatewayNotReady, message)
}
