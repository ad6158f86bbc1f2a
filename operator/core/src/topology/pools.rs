//! The gateway pools, their members, and the links between them.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, BinaryHeap},
    net::IpAddr,
    ops::Index,
    sync::Arc,
};

use baton_crds::{GatewayName, GatewayPool, Link, LinkGateways, Name};

use crate::{
    objects::Objects,
    observed::ObservedState,
    outbox::{Outbox, Outboxes},
    problem::{Problem, Referent},
};

/// A GatewayPool, resolved.
pub struct Pool {
    pub object: Arc<GatewayPool>,
    /// The pool's replicas by ordinal, and then those that are departing.
    pub gateways: Vec<Gateway>,
    /// The links to pools that exist, whichever end declared them.
    pub links: Vec<Link>,
    /// The references in the pool's spec that lead nowhere, and the addresses that were refused.
    pub problems: Vec<Problem>,
}

/// A member of a pool.
pub struct Gateway {
    pub name: GatewayName,
    /// The gateway's GTP-U address, once it is known.
    pub address: Option<IpAddr>,
    /// Whether the gateway is connected and has acknowledged its snapshot.
    pub ready: bool,
    /// Whether the pool has been scaled down, so that the gateway stays only to drain.
    pub is_departing: bool,
}

/// A pool that links lead to from some starting pool.
pub struct ReachablePool<'a> {
    pub name: &'a Name,
    /// The first pool on the cheapest way there. For the starting pool, it is that pool itself.
    pub first_step: &'a Name,
}

/// All pools, by name.
#[derive(Default)]
pub struct Pools(BTreeMap<Name, Pool>);

impl Pools {
    /// Resolves the GatewayPools. `previous` tells which gateways a scale-down has left behind.
    pub fn resolve(
        objects: &Objects,
        observed: &ObservedState,
        outboxes: &Outboxes,
        previous: &Self,
    ) -> Self {
        let mut pools = Self::default();
        for (name, stored) in objects.pools.iter() {
            let object = &stored.object;
            let mut gateways = Vec::new();
            for (index, member) in member_names(name, object, previous).into_iter().enumerate() {
                gateways.push(Gateway {
                    address: gateway_address(&member, object, observed),
                    ready: outboxes.get(&member).is_some_and(Outbox::is_ready),
                    is_departing: index >= object.spec.replicas as usize,
                    name: member,
                });
            }
            let pool = Pool {
                object: object.clone(),
                gateways,
                links: Vec::new(),
                problems: dangling_references(object, objects),
            };
            pools.0.insert(name.clone(), pool);
        }
        for (name, stored) in objects.pools.iter() {
            pools.add_links(name, &stored.object.spec.links);
        }
        pools
    }

    /// Adds the links that a pool declares to both of their ends.
    fn add_links(&mut self, name: &Name, declared: &[Link]) {
        let mut resolved = Vec::new();
        for link in declared {
            if let Some(other) = self.0.get_mut(&link.pool) {
                let mut reverse = link.clone();
                reverse.pool = name.clone();
                other.links.push(reverse);
                resolved.push(link.clone());
            }
        }
        if let Some(pool) = self.0.get_mut(name) {
            pool.links.extend(resolved);
        }
    }

    /// Takes a gateway's address away, so that it gets no rules and no path uses it.
    pub(super) fn refuse_address(&mut self, name: &GatewayName, problem: Problem) {
        let Some(pool) = self.0.get_mut(name.pool()) else {
            return;
        };
        pool.problems.push(problem);
        if let Some(gateway) = pool.gateways.iter_mut().find(|it| it.name == *name) {
            gateway.address = None;
            gateway.ready = false;
        }
    }

    /// Removes the gateways that fail a test from their pools.
    pub fn retain_gateways(&mut self, keep: impl Fn(&Gateway) -> bool) {
        for pool in self.0.values_mut() {
            pool.gateways.retain(&keep);
        }
    }

    pub fn get(&self, name: &str) -> Option<&Pool> {
        self.0.get(name)
    }

    /// A pool, or the problem that it does not exist.
    pub fn require(&self, name: &str) -> Result<&Pool, Problem> {
        self.get(name)
            .ok_or_else(|| Problem::not_found(Referent::GatewayPool, name))
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &Pool)> {
        self.0.iter()
    }

    /// A gateway, if it is a member of its pool.
    pub fn gateway(&self, name: &GatewayName) -> Option<&Gateway> {
        let members = &self.get(name.pool())?.gateways;
        members.iter().find(|gateway| gateway.name == *name)
    }

    /// The members of all pools.
    pub fn gateways(&self) -> impl Iterator<Item = &Gateway> {
        self.0.values().flat_map(|pool| &pool.gateways)
    }

    /// The gateways that this one may have a tunnel to, and therefore probes, by address.
    ///
    /// They are its siblings and the gateways at the far ends of its pool's links, if their address
    /// differs from this one's and is in the same version of IP.
    pub fn neighbours(&self, gateway: &Gateway) -> BTreeMap<IpAddr, &Gateway> {
        let pool = &self[gateway.name.pool()];
        let is_first = pool.gateways[0].name == gateway.name;
        let mut candidates: Vec<&Gateway> = pool.gateways.iter().collect();
        for link in &pool.links {
            let far_end = &self[&link.pool.0].gateways;
            if link.gateways == LinkGateways::All {
                candidates.extend(far_end);
            } else if is_first {
                candidates.extend(far_end.first());
            }
        }

        let mut neighbours = BTreeMap::new();
        for other in candidates {
            if let Some(own) = gateway.address
                && let Some(theirs) = other.address
                && own != theirs
                && own.is_ipv4() == theirs.is_ipv4()
            {
                neighbours.insert(theirs, other);
            }
        }
        neighbours
    }

    /// The pools that links lead to from `start`, the cheapest first, beginning with `start`.
    ///
    /// `is_passable` says whether a link from one pool to another may be used. This is Dijkstra's
    /// algorithm. Names break all ties, so that every operator finds the same ways.
    pub fn reachable_from(
        &self,
        start: &str,
        is_passable: impl Fn(&Name, &Name) -> bool,
    ) -> Vec<ReachablePool<'_>> {
        let Some((start, _)) = self.0.get_key_value(start) else {
            return Vec::new();
        };
        let mut reachable = Vec::new();
        let mut visited = BTreeSet::new();
        let mut frontier = BinaryHeap::from([Reverse((0u64, start, start))]);
        while let Some(Reverse((cost, name, first_step))) = frontier.pop() {
            if !visited.insert(name) {
                continue;
            }
            reachable.push(ReachablePool { name, first_step });
            for link in &self.0[name].links {
                if is_passable(name, &link.pool) {
                    let cost = cost + u64::from(link.cost);
                    let first_step = if name == start {
                        &link.pool
                    } else {
                        first_step
                    };
                    frontier.push(Reverse((cost, &link.pool, first_step)));
                }
            }
        }
        reachable
    }

    /// The pool that passes a test at the least cost from `start`, which may be `start` itself.
    pub fn nearest(&self, start: &str, is_wanted: impl Fn(&Name) -> bool) -> Option<&Name> {
        let reachable = self.reachable_from(start, |_, _| true);
        let mut names = reachable.into_iter().map(|pool| pool.name);
        names.find(|name| is_wanted(name))
    }
}

impl Index<&str> for Pools {
    type Output = Pool;

    fn index(&self, name: &str) -> &Pool {
        &self.0[name]
    }
}

/// The names of a pool's replicas, followed by its earlier members that are no longer among them.
fn member_names(name: &Name, object: &GatewayPool, previous: &Pools) -> Vec<GatewayName> {
    let earlier = match previous.get(&name.0) {
        Some(pool) if pool.object.metadata.uid == object.metadata.uid => {
            let members = pool.gateways.iter();
            members.map(|gateway| gateway.name.clone()).collect()
        }
        // A new operator learns of departing gateways from the pool's status.
        _ => object.members(),
    };
    let mut names: Vec<GatewayName> = (0..object.spec.replicas)
        .map(|ordinal| GatewayName::new(name, ordinal))
        .collect();
    for member in earlier {
        if !names.contains(&member) {
            names.push(member);
        }
    }
    names
}

/// A gateway's address: the one in its pool's spec, else the one that it gave, else that in status.
fn gateway_address(
    name: &GatewayName,
    pool: &GatewayPool,
    observed: &ObservedState,
) -> Option<IpAddr> {
    if let Some(ordinal) = name.ordinal()
        && let Some(advertised) = pool.spec.network.advertised_addresses.get(ordinal)
    {
        return Some(advertised.0);
    }
    if let Some(hello) = observed.gateways.get(name) {
        return Some(hello.address);
    }
    let stored = &pool.status.as_ref()?.gateways;
    let stored = stored.iter().find(|stored| stored.name == *name)?;
    Some(stored.address?.0)
}

/// The pools and base stations that a pool names, and that do not exist. It works without them.
fn dangling_references(pool: &GatewayPool, objects: &Objects) -> Vec<Problem> {
    let mut problems = Vec::new();
    for link in &pool.spec.links {
        if objects.pools.get(&link.pool.0).is_none() {
            problems.push(Problem::not_found(Referent::GatewayPool, &link.pool).tolerated());
        }
    }
    for station in &pool.spec.service_area.base_stations {
        if objects.base_stations.get(&station.0).is_none() {
            problems.push(Problem::not_found(Referent::BaseStation, station).tolerated());
        }
    }
    problems
}
