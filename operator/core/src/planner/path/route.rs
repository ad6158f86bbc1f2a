//! Chooses a path's local gateway, serving gateway and anchor, and joins them up with relays.

use baton_crds::{ForeignAnchor, GatewayName, MAX_PATH, Name, Reason};
use ipnet::IpNet;

use super::{
    anchor,
    context::{Anchoring, PathContext},
    gateways::{Eligible, GatewayPicker},
    hops::without_loops,
    local_network::{self, Candidate},
    relays,
    split_uplink::{self, Split},
};
use crate::{allocator::Allocator, problem::Problem, topology::Location};

/// A path that has no TEIDs yet.
pub struct Route {
    /// The gateways in order, from the base station to the anchor.
    pub gateways: Vec<GatewayName>,
    /// The addresses that the session already has at this anchor.
    pub prefixes: Vec<IpNet>,
    /// The pool whose service area the UE is in.
    pub serving_pool: Option<Name>,
    /// Where uplink leaves, if the session asks for `SplitUplink`.
    pub split: Option<Split>,
    pub local_network: Option<Name>,
    /// What keeps the UE from a local network that admits it. The route works without the network.
    pub local_network_problem: Option<Problem>,
}

/// One route, or the reason why there is none, for each pool that may serve a location. The most
/// fitting pool comes first.
pub fn routes(
    context: PathContext,
    location: Location,
    anchoring: Anchoring,
    allocator: &Allocator,
) -> Vec<Result<Route, Problem>> {
    let builder = RouteBuilder {
        context,
        location,
        anchoring,
        picker: GatewayPicker::new(context, allocator),
        local_networks: local_network::candidates(context, location, allocator),
    };
    match builder.serving_pools() {
        Ok(pools) => pools
            .into_iter()
            .map(|pool| builder.best_route(Some(pool)))
            .collect(),
        Err(problem) => vec![builder.route_without_serving_pool().ok_or(problem)],
    }
}

/// Builds the routes of one session at one location.
struct RouteBuilder<'a> {
    context: PathContext<'a>,
    location: Location<'a>,
    anchoring: Anchoring,
    picker: GatewayPicker<'a>,
    /// The local networks that admit the UE, the best first.
    local_networks: Vec<Candidate<'a>>,
}

impl<'a> RouteBuilder<'a> {
    /// The pools that may serve the location, the most fitting first.
    fn serving_pools(&self) -> Result<Vec<&'a Name>, Problem> {
        let preferred = match self.unchanged_serving_pool() {
            Some(pool) => vec![pool],
            None => self.ranked_serving_pools()?,
        };
        if !preferred.iter().all(|pool| self.is_out_of_service(pool)) {
            return Ok(preferred);
        }
        // Pools whose areas name the location less specifically then stand in.
        let topology = self.context.session.inputs.topology;
        let mut pools = Vec::new();
        for (_, covering) in topology.covering_pools(self.location) {
            pools.extend(covering.iter().filter(|pool| !self.is_out_of_service(pool)));
        }
        pools.extend(preferred);
        Ok(pools)
    }

    /// The serving pool of a path that the session has at this very location.
    ///
    /// It is kept, so an edit of a service area applies from each UE's next move.
    fn unchanged_serving_pool(&self) -> Option<&'a Name> {
        let paths = self.context.existing_paths.iter();
        paths
            .filter(|path| Location::from(**path) == self.location)
            .filter_map(|path| path.serving_pool.as_ref())
            .find(|pool| self.picker.pools.contains(&pool.0))
    }

    /// The pools that name the location most specifically. One that the session uses comes first,
    /// the nearer to its anchor the better; then one with addresses; then the less loaded.
    fn ranked_serving_pools(&self) -> Result<Vec<&'a Name>, Problem> {
        let session = self.context.session;
        let serving = session.inputs.topology.serving_pools(self.location)?;
        let mut pools: Vec<&Name> = serving.iter().collect();
        pools.sort_by_cached_key(|pool| {
            let paths = self.context.existing_paths.iter();
            let mut from_anchor = paths.flat_map(|path| path.hops.iter().rev());
            let distance = from_anchor.position(|hop| hop.gateway.pool() == pool.0);
            (
                distance.unwrap_or(usize::MAX),
                !anchor::has_addresses(session, pool),
                self.picker.pool_load(pool),
            )
        });
        Ok(pools)
    }

    /// Whether all of a pool's gateways are down or draining.
    ///
    /// The pool of the session's anchor never counts as that, since the path must cross it anyway.
    fn is_out_of_service(&self, pool: &Name) -> bool {
        let anchor = self.context.current_anchor();
        if anchor.is_some_and(|anchor| anchor.pool() == pool.0) {
            return false;
        }
        let gateways = &self.picker.pools[&pool.0].gateways;
        let health = self.picker.health;
        !gateways.is_empty() && !gateways.iter().any(|it| health.is_serving(&it.name))
    }

    /// A route at a location that no pool serves.
    ///
    /// In front of a foreign anchor, a local gateway or the `via` pool can do alone, and a UE that
    /// has not moved keeps the gateway that it has.
    fn route_without_serving_pool(&self) -> Option<Route> {
        let foreign = self.context.session.foreign_anchor()?;
        let route = self.best_route(None).ok()?;
        let has_not_moved = self.context.current_path().map(Location::from) == Some(self.location);
        if has_not_moved || foreign.via.is_some() || route.local_network.is_some() {
            return Some(route);
        }
        None
    }

    /// The route with the best local network that is in reach, or else with no local network.
    fn best_route(&self, serving_pool: Option<&'a Name>) -> Result<Route, Problem> {
        let mut first_problem = None;
        for network in &self.local_networks {
            match self.route(serving_pool, Some(network)) {
                Ok(route) => return Ok(route),
                Err(cause) => {
                    first_problem.get_or_insert_with(|| out_of_reach(network.name, cause));
                }
            }
        }
        let mut route = self.route(serving_pool, None)?;
        route.local_network_problem = first_problem;
        Ok(route)
    }

    /// The route from a local gateway, through the serving pool, to the anchor.
    fn route(
        &self,
        serving_pool: Option<&'a Name>,
        network: Option<&Candidate<'a>>,
    ) -> Result<Route, Problem> {
        let foreign = self.context.session.foreign_anchor();
        let (anchor_pool, prefixes) = if let Some(foreign) = foreign {
            let first_pool = network.map(|network| network.pool).or(serving_pool);
            (self.pool_before(foreign, first_pool), Vec::new())
        } else {
            // Only a session with a foreign anchor can lack a serving pool.
            let serving_pool = serving_pool.cloned().unwrap_or_default();
            let pool = anchor::choose_pool(self.context, &serving_pool, self.anchoring)?;
            (pool.name.0.as_str(), pool.prefixes)
        };
        let anchor = anchor::choose_gateway(self.context, &self.picker, anchor_pool)?;
        let local = match network {
            Some(network) if network.needs_default_gateway => Some(
                self.picker
                    .pick(&network.pool.0, Eligible::DefaultGateway)?,
            ),
            Some(network) => Some(self.gateway_in(network.pool, anchor)?),
            None => None,
        };
        let serving = match (serving_pool, local) {
            (Some(pool), Some(local)) if local.pool() == pool.0 => Some(local),
            (Some(pool), _) => Some(self.gateway_in(pool, anchor)?),
            (None, _) => None,
        };
        let stops: Vec<&GatewayName> = [local, serving, Some(anchor)]
            .into_iter()
            .flatten()
            .collect();
        let gateways = self.join(&stops)?;

        Ok(Route {
            split: split_uplink::on_route(self.context, serving, &gateways),
            gateways,
            prefixes,
            serving_pool: serving_pool.cloned(),
            local_network: network.map(|network| network.name.clone()),
            local_network_problem: None,
        })
    }

    /// The pool of the last gateway before a foreign anchor.
    ///
    /// The session stays with the pool that it has, so that the anchor need not be told of moves.
    fn pool_before(&self, foreign: &'a ForeignAnchor, first_pool: Option<&'a Name>) -> &'a str {
        if let Some(via) = &foreign.via {
            return &via.0;
        }
        if let Some(current) = self.context.current_anchor()
            && self.picker.pools.contains(current.pool())
        {
            return current.pool();
        }
        first_pool.map_or("", |pool| &pool.0)
    }

    /// A gateway of a pool. In the anchor's pool it is the anchor, which saves a hop.
    fn gateway_in(&self, pool: &Name, anchor: &'a GatewayName) -> Result<&'a GatewayName, Problem> {
        if pool.0 == anchor.pool() {
            return Ok(anchor);
        }
        self.picker.pick(&pool.0, Eligible::Any)
    }

    /// Joins each stop to the next with relays, and cuts out any loop that results.
    fn join(&self, stops: &[&'a GatewayName]) -> Result<Vec<GatewayName>, Problem> {
        let mut walk = vec![stops[0]];
        for leg in stops.windows(2) {
            walk.extend(relays::chain(&self.picker, leg[0], leg[1])?);
        }
        let walk = without_loops(walk);
        if walk.len() > MAX_PATH {
            let message = format!("the path would cross more than {MAX_PATH} gateways");
            return Err(Problem::new(Reason::NoPath, message));
        }
        Ok(walk.into_iter().cloned().collect())
    }
}

/// The problem of a local network to which there is no route.
///
/// A gateway that is starting or full is worth waiting for, so the UE is not `Programmed`
/// meanwhile. A missing or dead gateway, or a missing link, is not.
fn out_of_reach(network: &Name, cause: Problem) -> Problem {
    let message = format!("LocalNetwork {network} is out of reach: {}", cause.message);
    match cause.reason {
        Reason::GatewayNotReady | Reason::PoolAtCapacity => Problem::new(cause.reason, message),
        _ => Problem::new(Reason::LocalNetworkUnreachable, message).tolerated(),
    }
}
