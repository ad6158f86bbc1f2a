//! Choosing a path's anchor, serving gateway and local gateway, and joining them up.

use baton_crds::*;
use ipnet::IpNet;

use super::{
    breakout::Breakout,
    chain::{Gateways, Want, without_loops},
    choice::PathSelector,
    policy,
};
use crate::{
    allocator::Allocator,
    problem::Problem,
    topology::{Family, Location},
};

/// A path before it has TEIDs.
pub struct Route {
    pub gateways: Vec<GatewayName>,
    /// The addresses that the session already has at this anchor.
    pub prefixes: Vec<IpNet>,
    pub serving_pool: Option<Name>,
    pub split_at: Option<GatewayName>,
    pub local_network: Option<Name>,
    /// What keeps the UE from a local network that admits it.
    pub shortfall: Option<Problem>,
}

impl PathSelector<'_> {
    /// One attempt for each pool that serves the location, the most fitting first.
    pub fn routes(
        &self,
        location: Location,
        reanchor: bool,
        allocator: &Allocator,
    ) -> Vec<Result<Route, Problem>> {
        let gateways = Gateways {
            topology: self.world.topology,
            allocator,
            known: self.known,
        };
        let breakouts = self.breakouts(location, allocator);
        let attempt = |serving: Option<&Name>| {
            let mut shortfall = None;
            for breakout in &breakouts {
                match self.route(&gateways, serving, Some(breakout), reanchor) {
                    Ok(route) => return Ok(route),
                    Err(problem) => {
                        shortfall = shortfall.or(Some(unreachable(breakout.network, problem)))
                    }
                }
            }
            Ok(Route {
                shortfall,
                ..self.route(&gateways, serving, None, reanchor)?
            })
        };
        match self
            .serving_pools(location, &gateways)
            .map(|pools| self.with_stand_ins(pools, location))
        {
            Ok(pools) => pools.into_iter().map(|pool| attempt(Some(pool))).collect(),
            // In front of a foreign core, a local gateway or the `via` pool can do alone.
            Err(problem) if let Some(foreign) = self.foreign() => {
                let unmoved = self
                    .known
                    .first()
                    .is_some_and(|path| Location::from(*path) == location);
                let stands = |route: &Route| {
                    unmoved || foreign.via.is_some() || route.local_network.is_some()
                };
                vec![attempt(None).ok().filter(stands).ok_or(problem)]
            }
            Err(problem) => vec![Err(problem)],
        }
    }

    fn serving_pools(
        &self,
        location: Location,
        gateways: &Gateways,
    ) -> Result<Vec<&Name>, Problem> {
        let topology = self.world.topology;
        // An edited area applies from the next move.
        let unmoved = self
            .known
            .iter()
            .filter(|path| Location::from(**path) == location);
        if let Some(pool) = unmoved
            .filter_map(|path| path.serving_pool.as_ref())
            .find(|p| topology.pools.contains_key(*p))
        {
            return Ok(vec![pool]);
        }
        let mut pools: Vec<_> = topology.serving_pools(location)?.iter().collect();
        let used = || self.known.iter().flat_map(|path| path.hops.iter().rev());
        pools.sort_by_cached_key(|pool| {
            let nearness = used()
                .position(|hop| hop.gateway.pool() == pool.0)
                .unwrap_or(usize::MAX);
            (nearness, !self.has_ranges(pool), gateways.load(pool))
        });
        Ok(pools)
    }

    /// If no gateway of those pools can relay, others whose areas name the location come first.
    fn with_stand_ins<'a>(&'a self, pools: Vec<&'a Name>, location: Location) -> Vec<&'a Name> {
        let topology = self.world.topology;
        let anchor = self
            .known
            .first()
            .and_then(|path| path.hops.last())
            .map(|hop| hop.gateway.pool());
        let is_out = |pool: &Name| {
            let gateways = &topology.pools[pool].gateways;
            Some(&*pool.0) != anchor
                && !gateways.is_empty()
                && !gateways.iter().any(|gateway| gateway.standing.is_serving())
        };
        match pools.iter().all(|pool| is_out(pool)) {
            true => topology
                .covering(location)
                .flatten()
                .filter(|pool| !is_out(pool))
                .chain(pools)
                .collect(),
            false => pools,
        }
    }

    /// Routers outside know one gateway for each pool, so routed egress is anchored at the default.
    fn anchor<'a>(&self, gateways: &Gateways<'a>, pool: &str) -> Result<&'a GatewayName, Problem> {
        if self.foreign().is_none() && !self.network.object.spec.egress.nat {
            return gateways.pick(pool, Want::Default);
        }
        let mut anchors = self
            .known
            .iter()
            .filter_map(|path| gateways.topology.gateway(&path.hops.last()?.gateway));
        let Some(kept) = anchors.find(|gateway| gateway.name.pool() == pool) else {
            return gateways.pick(pool, Want::Any);
        };
        // What is buffered for a UE that is being paged would stay behind.
        let is_quiet = self.subject.attachment.state != State::Connected
            && self
                .subject
                .ue
                .status
                .as_ref()
                .is_none_or(|status| !status.paging)
            && self.foreign().is_none();
        let leaves = kept.standing.relieved || (kept.standing.is_draining() && is_quiet);
        match leaves.then(|| gateways.pick(pool, Want::Any)) {
            Some(Ok(sibling)) => Ok(sibling),
            _ if kept.standing.is_down() => Err(Problem::unreachable(&kept.name)),
            _ => Ok(&kept.name),
        }
    }

    fn route(
        &self,
        gateways: &Gateways,
        serving_pool: Option<&Name>,
        breakout: Option<&Breakout>,
        reanchor: bool,
    ) -> Result<Route, Problem> {
        let (anchor_pool, prefixes) = match self.foreign() {
            Some(foreign) => {
                let current = self
                    .known
                    .first()
                    .and_then(|path| path.hops.last())
                    .map(|hop| hop.gateway.pool());
                let current = current.filter(|pool| gateways.topology.pools.contains_key(*pool));
                let first = breakout
                    .map(|breakout| breakout.pool)
                    .or(serving_pool)
                    .map(|pool| pool.0.as_str());
                (
                    foreign
                        .via
                        .as_ref()
                        .map(|via| via.0.as_str())
                        .or(current)
                        .or(first)
                        .unwrap_or_default(),
                    Vec::new(),
                )
            }
            None => self.home(gateways, serving_pool, reanchor)?,
        };
        let anchor = self.anchor(gateways, anchor_pool)?;
        let pick = |pool: &Name, only_default: bool| match only_default {
            true => gateways.pick(&pool.0, Want::Default),
            false if pool.0 == anchor_pool => Ok(anchor),
            false => gateways.pick(&pool.0, Want::Any),
        };
        let local = breakout
            .map(|breakout| pick(breakout.pool, breakout.routed))
            .transpose()?;
        let serving = match (serving_pool, local) {
            (Some(pool), Some(local)) if local.pool() == pool.0 => Some(local),
            _ => serving_pool.map(|pool| pick(pool, false)).transpose()?,
        };

        let stops: Vec<_> = local.into_iter().chain(serving).chain([anchor]).collect();
        let mut walk = vec![stops[0]];
        for leg in stops.windows(2) {
            walk.extend(gateways.chain(leg[0], leg[1])?);
        }
        let walk = without_loops(walk);
        if walk.len() > MAX_PATH {
            return Err(Problem::new(
                Reason::NoPath,
                format!("the path would cross more than {MAX_PATH} gateways"),
            ));
        }
        let away =
            |gateway: &&GatewayName| self.foreign().is_some() || gateway.pool() != anchor_pool;
        let splits = self.continuity() == Continuity::SplitUplink
            && !policy::forbids_split(self.subject, self.network);
        Ok(Route {
            split_at: serving
                .filter(|gateway| splits && away(gateway) && walk.contains(gateway))
                .cloned(),
            gateways: walk.into_iter().cloned().collect(),
            prefixes,
            serving_pool: serving_pool.cloned(),
            local_network: breakout.map(|breakout| breakout.network.clone()),
            shortfall: None,
        })
    }

    fn has_ranges(&self, pool: &Name) -> bool {
        Family::needed(self.subject.spec)
            .iter()
            .all(|family| self.network.ranges_of(&pool.0, *family).next().is_some())
    }

    /// The pool that anchors the session, and the addresses that it already has there.
    fn home<'a>(
        &'a self,
        gateways: &Gateways<'a>,
        serving_pool: Option<&Name>,
        reanchor: bool,
    ) -> Result<(&'a str, Vec<IpNet>), Problem> {
        let (network, name) = (self.network, &self.subject.spec.data_network);
        let place = |prefixes: Vec<IpNet>| {
            Some((
                network.pool_of(prefixes.first()?.addr())?.0.as_str(),
                prefixes,
            ))
        };
        let held = || self.known.iter().filter_map(|path| place(path.prefixes()));
        let fixed = self.subject.spec.ipv4;
        if let Some(kept) = held().next().filter(|_| !reanchor || fixed.is_some()) {
            return Ok(kept);
        } else if let Some(address) = fixed {
            let message = format!(
                "static address {address} is in no usable address pool of DataNetwork {name}"
            );
            return place(vec![address.0.into()])
                .ok_or(Problem::new(Reason::NoAddressPool, message));
        }
        let serving_pool = serving_pool.cloned().unwrap_or_default();
        let has_range = |pool: &Name| self.has_ranges(pool);
        // An address pool that was meant for this area and is broken must be mended, not worked around.
        let broken = network
            .unusable
            .iter()
            .find(|(pool, _)| *pool == serving_pool && !has_range(pool));
        match gateways
            .nearest(&serving_pool.0, has_range)
            .filter(|_| broken.is_none())
        {
            Some(pool) => Ok(held()
                .find(|(held, _)| *held == pool.0)
                .unwrap_or((&pool.0, Vec::new()))),
            None => {
                let why = broken
                    .or(network.unusable.first())
                    .map(|(_, problem)| format!(": {}", problem.message));
                let message = format!(
                    "DataNetwork {name} has no usable {:?} address pool within reach of GatewayPool {serving_pool}{}",
                    self.subject.spec.type_,
                    why.unwrap_or_default()
                );
                Err(Problem::new(Reason::NoAddressPool, message))
            }
        }
    }
}

/// A gateway that is starting or full is worth waiting for. A missing or dead one, or a missing link, is not.
fn unreachable(network: &Name, cause: Problem) -> Problem {
    let message = format!("LocalNetwork {network} is out of reach: {}", cause.message);
    match cause.reason {
        Reason::GatewayNotReady | Reason::PoolAtCapacity => Problem::new(cause.reason, message),
        _ => Problem::new(Reason::LocalNetworkUnreachable, message).tolerated(),
    }
}
