//! Keeps the routes that bring traffic for UEs to the TUN device.
//!
//! Each address pool has one route. An address that a foreign anchor gave lies in no pool, so it
//! gets a route of its own for as long as its session meets a network at this gateway.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::{Context, Result};
use baton_gateway::{
    SessionId,
    pipeline::{Config, Refusal},
    protection::ProtectedAddresses,
};
use baton_proto as wire;
use ipnet::IpNet;
use rtnetlink::{
    Handle,
    packet_route::route::{RouteAttribute, RouteMessage},
};

use super::{
    interfaces::TUN_DEVICE,
    netlink::{FoundRoute, delete_route, replace_route, route_to},
};

/// The metric of these routes. It keeps them from replacing the machine's own routes for the same
/// prefix, and the next process recognises them by it.
const UE_ROUTE_METRIC: u32 = 2152;

/// What an update would change in the routes of single sessions.
pub struct SessionRoutes {
    is_snapshot: bool,
    /// The foreign prefixes of each session that has any or had any.
    sessions: HashMap<SessionId, Vec<IpNet>>,
}

impl SessionRoutes {
    /// Whether any of the prefixes is of IPv6.
    pub fn has_ipv6(&self) -> bool {
        let mut prefixes = self.sessions.values().flatten();
        prefixes.any(|prefix| prefix.addr().is_ipv6())
    }
}

/// The routes to the TUN device in the main routing table.
pub struct UeRoutes {
    netlink: Handle,
    tun_index: u32,
    /// The parts of the address pools that are to be routed.
    pools: BTreeSet<IpNet>,
    /// The prefixes that foreign anchors gave, by session.
    foreign: HashMap<SessionId, Vec<IpNet>>,
    /// How many sessions have each of those prefixes.
    foreign_users: BTreeMap<IpNet, u32>,
    /// The routes that an earlier process has left. The first snapshot removes those not needed.
    inherited: BTreeSet<IpNet>,
    /// The routes that the kernel has.
    installed: BTreeSet<IpNet>,
}

impl UeRoutes {
    /// Starts from those of the kernel's routes that an earlier process has left.
    pub fn adopt(netlink: Handle, tun_index: u32, routes: &[FoundRoute]) -> Self {
        let inherited = own_routes(routes, tun_index);
        Self {
            netlink,
            tun_index,
            pools: BTreeSet::new(),
            foreign: HashMap::new(),
            foreign_users: BTreeMap::new(),
            installed: inherited.clone(),
            inherited,
        }
    }

    /// Takes in the routes that the kernel has now. The next [`Self::set_pools`] puts them right.
    pub fn resynchronise(&mut self, routes: &[FoundRoute]) {
        let found = own_routes(routes, self.tun_index);
        if let Some(prefix) = self.installed.difference(&found).next() {
            tracing::warn!(%prefix, "routes to {TUN_DEVICE} have been removed; restoring them");
        }
        self.installed = found;
    }

    /// The routes that an earlier process has left, until the first snapshot.
    pub fn inherited(&self) -> impl Iterator<Item = IpNet> {
        self.inherited.iter().copied()
    }

    /// Works out the foreign prefixes of an update's sessions, and changes nothing yet.
    pub fn plan(&self, update: &wire::Update, config: Option<&Config>) -> SessionRoutes {
        let mut sessions = HashMap::new();
        if update.snapshot {
            sessions.extend(self.foreign.keys().map(|id| (id.clone(), Vec::new())));
        }
        for id in &update.remove {
            if self.foreign.contains_key(id.as_str()) {
                sessions.insert(id.as_str().into(), Vec::new());
            }
        }
        for session in &update.put {
            let id = session.id.as_str();
            let prefixes = foreign_prefixes(session, config);
            if !prefixes.is_empty() || self.foreign.contains_key(id) || sessions.contains_key(id) {
                sessions.insert(id.into(), prefixes);
            }
        }
        SessionRoutes {
            is_snapshot: update.snapshot,
            sessions,
        }
    }

    /// Makes the planned changes, except for refused sessions, which keep the routes that they had.
    pub async fn update_sessions(
        &mut self,
        planned: SessionRoutes,
        refusals: &[Refusal],
        protected: &ProtectedAddresses,
    ) -> Result<()> {
        if planned.is_snapshot {
            self.inherited.clear();
        }
        let refused: HashSet<&SessionId> = refusals.iter().map(|each| &each.session).collect();
        let mut touched = Vec::new();
        for (id, prefixes) in planned.sessions {
            if !refused.contains(&id) {
                touched.extend(&prefixes);
                touched.extend(self.replace_session(id, prefixes));
            }
        }
        for prefix in touched {
            let is_wanted =
                self.pools.contains(&prefix) || self.is_needed_by_session(prefix, protected);
            self.set_route(prefix, is_wanted).await?;
        }
        Ok(())
    }

    /// Routes `pools` and the sessions' safe prefixes, and nothing else.
    ///
    /// Returns whether the pools have changed.
    pub async fn set_pools(
        &mut self,
        pools: BTreeSet<IpNet>,
        protected: &ProtectedAddresses,
    ) -> Result<bool> {
        let has_changed = pools != self.pools;
        self.pools = pools;
        let mut wanted = self.pools.clone();
        let foreign = self.foreign_users.keys().copied();
        wanted.extend(foreign.filter(|prefix| self.is_needed_by_session(*prefix, protected)));
        let missing = Vec::from_iter(wanted.difference(&self.installed).copied());
        let stale = Vec::from_iter(self.installed.difference(&wanted).copied());
        // A route that cannot be added must not keep a harmful one in place.
        let mut outcome = Ok(has_changed);
        for prefix in missing {
            if let Err(error) = self.set_route(prefix, true).await {
                outcome = Err(error);
                break;
            }
        }
        for prefix in stale {
            self.set_route(prefix, false).await?;
        }
        outcome
    }

    /// Records a session's foreign prefixes, and returns those that it had.
    fn replace_session(&mut self, id: SessionId, prefixes: Vec<IpNet>) -> Vec<IpNet> {
        let old = self.foreign.remove(&id).unwrap_or_default();
        for prefix in &old {
            let users = self.foreign_users.remove(prefix).unwrap_or(0);
            if users > 1 {
                self.foreign_users.insert(*prefix, users - 1);
            }
        }
        for prefix in &prefixes {
            *self.foreign_users.entry(*prefix).or_default() += 1;
        }
        if !prefixes.is_empty() {
            self.foreign.insert(id, prefixes);
        }
        old
    }

    /// Whether a session has a foreign prefix, and that prefix has no protected address.
    fn is_needed_by_session(&self, prefix: IpNet, protected: &ProtectedAddresses) -> bool {
        self.foreign_users.contains_key(&prefix) && protected.check_session_prefix(prefix).is_none()
    }

    /// Adds or removes a prefix's route, unless the kernel is as wanted already.
    async fn set_route(&mut self, prefix: IpNet, is_wanted: bool) -> Result<()> {
        if is_wanted && !self.installed.contains(&prefix) {
            return self.add(prefix).await;
        }
        if !is_wanted
            && self.installed.remove(&prefix)
            && let Err(error) = delete_route(&self.netlink, self.route(prefix)?).await
        {
            tracing::warn!(%prefix, %error, "cannot remove a route");
        }
        Ok(())
    }

    /// Routes a prefix to the TUN device.
    async fn add(&mut self, prefix: IpNet) -> Result<()> {
        match replace_route(&self.netlink, self.route(prefix)?).await {
            Ok(()) => {
                self.installed.insert(prefix);
                Ok(())
            }
            // On a machine without IPv6, the IPv4 sessions must go on.
            Err(error) if prefix.addr().is_ipv6() => {
                tracing::warn!(%prefix, %error, "cannot add a route");
                Ok(())
            }
            Err(error) => Err(error).with_context(|| format!("routing {prefix} to {TUN_DEVICE}")),
        }
    }

    /// Describes the route for a prefix.
    fn route(&self, prefix: IpNet) -> Result<RouteMessage> {
        let route = route_to(prefix)?.output_interface(self.tun_index);
        Ok(route.priority(UE_ROUTE_METRIC).build())
    }
}

/// Picks the prefixes that a gateway has routed to the TUN device out of the kernel's routes.
fn own_routes(routes: &[FoundRoute], tun_index: u32) -> BTreeSet<IpNet> {
    let ours = [
        RouteAttribute::Priority(UE_ROUTE_METRIC),
        RouteAttribute::Oif(tun_index),
    ];
    let found = routes.iter().filter(|route| route.has(&ours));
    found.map(|route| route.destination).collect()
}

/// Returns the prefixes of a session that need a route here and lie in no pool.
fn foreign_prefixes(session: &wire::Session, config: Option<&Config>) -> Vec<IpNet> {
    let Some(hop) = session.hops.iter().find(|hop| meets_network(hop)) else {
        return Vec::new();
    };
    let mut foreign = Vec::new();
    for text in &hop.prefixes {
        if let Ok(prefix) = text.parse::<IpNet>()
            && !config.is_some_and(|config| config.is_pooled(prefix.addr()))
        {
            foreign.push(prefix.trunc());
        }
    }
    foreign
}

/// Whether a hop exchanges packets with a data network or a local network.
fn meets_network(hop: &wire::Hop) -> bool {
    hop.breakout.is_some() || matches!(hop.uplink, Some(wire::hop::Uplink::DataNetwork(_)))
}
