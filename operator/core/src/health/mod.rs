//! Which gateways are alive, which cannot reach each other, and which are on their way out.
//!
//! A dead gateway is detected in four steps:
//!
//! 1. Each gateway probes its neighbours with GTP-U Echo Requests, and reports to the operator which
//!    of them answer and which do not.
//! 2. `echo_reports` weighs all reports against each other. Paths avoid every pair of gateways of
//!    which one does not hear the other. A gateway is down if some neighbour probes it and no live
//!    one hears it. The exception is one that is only cut off, and has no better placed sibling.
//! 3. `gateway` turns that into a state over time. After `--failover-after`, the sessions anchored
//!    at a down gateway move to a sibling.
//! 4. The domain plans the affected UEs again, and the planner leaves the gateway out.
//!
//! Losing its gRPC stream does not make a gateway down, since it still forwards. That only stops
//! its own reports from counting.

mod echo_reports;
mod gateway;
mod inputs;

use std::collections::{BTreeMap, BTreeSet};

use baton_crds::{GatewayName, Name};
use echo_reports::EchoReports;
pub use gateway::GatewayHealth;
pub use inputs::HealthInputs;

use crate::topology::{Pool, Pools};

/// The health of every gateway, and of the links between them.
#[derive(Default)]
pub struct Health {
    pools: BTreeMap<Name, PoolHealth>,
    /// For each gateway, the neighbours that it does not hear or that do not hear it.
    cuts: BTreeMap<GatewayName, BTreeSet<GatewayName>>,
}

/// The health of one pool's gateways.
struct PoolHealth {
    /// The UID of the GatewayPool, which tells it from a successor with the same name.
    uid: Option<String>,
    /// The pool's members. A departing gateway is dropped once it has been dismissed.
    gateways: BTreeMap<GatewayName, GatewayHealth>,
    default_gateway: Option<GatewayName>,
}

impl Health {
    /// Assesses the gateways anew. `self` is the last assessment, which tells since when a gateway
    /// has been down or draining.
    pub fn next(&self, pools: &Pools, inputs: HealthInputs) -> Self {
        let reports = EchoReports::collect(pools, inputs);
        let mut next = Self {
            pools: BTreeMap::new(),
            cuts: reports.cuts(),
        };
        for (name, pool) in pools.iter() {
            let last = self.pools.get(name);
            let gateways = assess_gateways(pool, last, &reports, inputs);
            let pool_health = PoolHealth {
                uid: pool.object.metadata.uid.clone(),
                default_gateway: choose_default_gateway(pool, last, &gateways),
                gateways,
            };
            next.pools.insert(name.clone(), pool_health);
        }
        next
    }

    /// Whether the passing of time, or the leaving of sessions, has changed some gateway's health.
    pub fn is_outdated(&self, pools: &Pools, inputs: HealthInputs) -> bool {
        // Only a gateway that is down, draining or evacuating changes without a report.
        if self.all().all(|health| *health == GatewayHealth::default()) {
            return false;
        }
        let next = self.next(pools, inputs);
        pools
            .gateways()
            .any(|gateway| self.gateway(&gateway.name) != next.gateway(&gateway.name))
    }

    /// A gateway's health, if the gateway is a member of its pool.
    pub fn gateway(&self, name: &GatewayName) -> Option<&GatewayHealth> {
        self.pools.get(name.pool())?.gateways.get(name)
    }

    /// Whether a gateway is a member of its pool, and neither down nor draining.
    pub fn is_serving(&self, name: &GatewayName) -> bool {
        self.gateway(name).is_some_and(GatewayHealth::is_serving)
    }

    pub fn is_down(&self, name: &GatewayName) -> bool {
        self.gateway(name).is_some_and(GatewayHealth::is_down)
    }

    pub fn is_draining(&self, name: &GatewayName) -> bool {
        self.gateway(name).is_some_and(GatewayHealth::is_draining)
    }

    /// The gateway to which routers outside send a pool's routed addresses.
    pub fn default_gateway(&self, pool: &str) -> Option<&GatewayName> {
        self.pools.get(pool)?.default_gateway.as_ref()
    }

    /// Whether a gateway is its pool's default gateway.
    pub fn is_default(&self, name: &GatewayName) -> bool {
        self.default_gateway(name.pool()) == Some(name)
    }

    /// The neighbours that a gateway is cut off from, if there are any.
    pub fn cuts(&self, name: &GatewayName) -> Option<&BTreeSet<GatewayName>> {
        self.cuts.get(name)
    }

    /// Whether either of two gateways does not hear the other.
    pub fn is_cut(&self, one: &GatewayName, other: &GatewayName) -> bool {
        self.cuts(one).is_some_and(|cuts| cuts.contains(other))
    }

    /// Whether any gateway is down, or cut off from any other.
    pub fn has_failures(&self) -> bool {
        !self.cuts.is_empty() || self.all().any(GatewayHealth::is_down)
    }

    fn all(&self) -> impl Iterator<Item = &GatewayHealth> {
        self.pools.values().flat_map(|pool| pool.gateways.values())
    }
}

/// The health of each gateway that is still a member of a pool.
fn assess_gateways(
    pool: &Pool,
    last: Option<&PoolHealth>,
    reports: &EchoReports,
    inputs: HealthInputs,
) -> BTreeMap<GatewayName, GatewayHealth> {
    let last = last.filter(|last| last.uid == pool.object.metadata.uid);
    let mut gateways = BTreeMap::new();
    let mut has_successor = false;
    for gateway in &pool.gateways {
        let before = match last {
            Some(last) => last
                .gateways
                .get(&gateway.name)
                .copied()
                .unwrap_or_default(),
            None => GatewayHealth::from_status(&pool.object, &gateway.name, inputs.now),
        };
        let is_down = reports.is_down(pool, gateway, before.is_down());
        let health = before.next(pool, gateway, is_down, inputs);
        has_successor |= gateway.address.is_some() && health.is_serving();
        gateways.insert(gateway.name.clone(), health);
    }
    for gateway in &pool.gateways {
        let Some(health) = gateways.get_mut(&gateway.name) else {
            continue;
        };
        health.dismissed = health.may_exit(pool, gateway, has_successor, inputs);
        if health.dismissed && gateway.is_departing {
            gateways.remove(&gateway.name);
        }
    }
    gateways
}

/// Chooses a pool's default gateway: the member with the lowest ordinal that can do the job.
///
/// The current default can do it until it must be evacuated. Any other must be ready and serving.
/// If none can, the current default stays.
fn choose_default_gateway(
    pool: &Pool,
    last: Option<&PoolHealth>,
    gateways: &BTreeMap<GatewayName, GatewayHealth>,
) -> Option<GatewayName> {
    let assessed = last.and_then(|last| last.default_gateway.as_ref());
    let status = pool.object.status.as_ref();
    let stored = status.and_then(|status| status.default_gateway.as_ref());
    let mut names = pool.gateways.iter().map(|gateway| &gateway.name);
    let current = match assessed.or(stored) {
        Some(name) if gateways.contains_key(name) => name,
        _ => names.find(|name| gateways.contains_key(name))?,
    };
    for gateway in &pool.gateways {
        let Some(health) = gateways.get(&gateway.name) else {
            continue;
        };
        let can_take_over = gateway.ready && health.is_serving();
        if !health.evacuating && (gateway.name == *current || can_take_over) {
            return Some(gateway.name.clone());
        }
    }
    Some(current.clone())
}
