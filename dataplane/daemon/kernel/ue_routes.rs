//! Keeps the routes that bring traffic for UEs to the TUN device.
//!
//! Each address pool has one route. An address that a foreign anchor gave lies in no pool, so it
//! gets a route of its own for as long as its session meets a network at this gateway.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result};
use baton_gateway::{SessionId, pipeline::Config};
use baton_proto as wire;
use ipnet::IpNet;
use rtnetlink::{
    Handle,
    packet_route::route::{RouteAttribute, RouteMessage},
};

use super::{
    interfaces::TUN_DEVICE,
    netlink::{delete_route, find_routes, replace_route, route_to},
};

/// The metric of these routes. It keeps them from replacing the machine's own routes for the same
/// prefix, and the next process recognises them by it.
const UE_ROUTE_METRIC: u32 = 2152;

/// The routes to the TUN device in the main routing table.
pub struct UeRoutes {
    netlink: Handle,
    tun_index: u32,
    pools: BTreeSet<IpNet>,
    /// The prefixes that foreign anchors gave, by session.
    foreign: HashMap<SessionId, Vec<IpNet>>,
    /// The routes that an earlier process has left. The first snapshot removes those not needed.
    inherited: Vec<IpNet>,
    has_seen_foreign_ipv6: bool,
}

impl UeRoutes {
    /// Starts from the routes that an earlier process has left.
    pub async fn adopt(netlink: Handle, tun_index: u32) -> Self {
        let ours = [
            RouteAttribute::Priority(UE_ROUTE_METRIC),
            RouteAttribute::Oif(tun_index),
        ];
        let found = find_routes(&netlink, &ours).await;
        Self {
            netlink,
            tun_index,
            pools: BTreeSet::new(),
            foreign: HashMap::new(),
            inherited: found.iter().map(|route| route.destination).collect(),
            has_seen_foreign_ipv6: false,
        }
    }

    /// Whether any session has ever had an IPv6 prefix from a foreign anchor here.
    pub fn has_seen_foreign_ipv6(&self) -> bool {
        self.has_seen_foreign_ipv6
    }

    /// Routes the address pools of `config`, and no others.
    pub async fn set_pools(&mut self, config: &Config) -> Result<()> {
        let mut wanted = BTreeSet::new();
        for network in &config.data_networks {
            wanted.extend(&network.pools);
        }
        for prefix in &wanted {
            self.add(*prefix).await?;
        }
        for prefix in self.pools.difference(&wanted) {
            self.remove(*prefix).await;
        }
        self.pools = wanted;
        Ok(())
    }

    /// Adds and removes the routes for the foreign prefixes of an update's sessions.
    pub async fn update_sessions(&mut self, update: &wire::Update) -> Result<()> {
        let mut stale = self.take_replaced_prefixes(update);
        for session in &update.put {
            for prefix in self.foreign_prefixes(session) {
                let is_routed = stale.remove(&prefix);
                if !is_routed {
                    self.add(prefix).await?;
                }
                self.has_seen_foreign_ipv6 |= prefix.addr().is_ipv6();
                let prefixes = self.foreign.entry(session.id.as_str().into()).or_default();
                prefixes.push(prefix);
            }
        }
        for prefix in stale.difference(&self.pools) {
            self.remove(*prefix).await;
        }
        Ok(())
    }

    /// Forgets the sessions that an update removes or replaces, and returns their prefixes.
    fn take_replaced_prefixes(&mut self, update: &wire::Update) -> BTreeSet<IpNet> {
        let mut replaced = BTreeSet::new();
        if update.snapshot {
            replaced.extend(self.inherited.drain(..));
            for (_, prefixes) in self.foreign.drain() {
                replaced.extend(prefixes);
            }
            return replaced;
        }
        let put_ids = update.put.iter().map(|session| &session.id);
        for id in update.remove.iter().chain(put_ids) {
            if let Some(prefixes) = self.foreign.remove(id.as_str()) {
                replaced.extend(prefixes);
            }
        }
        replaced
    }

    /// Returns the prefixes of a session that need a route here and lie in no pool.
    fn foreign_prefixes(&self, session: &wire::Session) -> Vec<IpNet> {
        let Some(hop) = session.hops.iter().find(|hop| meets_network(hop)) else {
            return Vec::new();
        };
        let prefixes = hop.prefixes.iter().filter_map(|text| text.parse().ok());
        prefixes.filter(|prefix| !self.is_in_pool(prefix)).collect()
    }

    /// Whether a pool's route covers `prefix`.
    fn is_in_pool(&self, prefix: &IpNet) -> bool {
        let nearest_pool = self.pools.range(..=*prefix).next_back();
        nearest_pool.is_some_and(|pool| pool.contains(prefix))
    }

    /// Routes a prefix to the TUN device.
    async fn add(&self, prefix: IpNet) -> Result<()> {
        match replace_route(&self.netlink, self.route(prefix)?).await {
            // On a machine without IPv6, the IPv4 sessions must go on.
            Err(error) if prefix.addr().is_ipv6() => {
                tracing::warn!(%prefix, %error, "cannot add a route");
                Ok(())
            }
            added => added.with_context(|| format!("routing {prefix} to {TUN_DEVICE}")),
        }
    }

    /// Removes a prefix's route, and logs a failure.
    async fn remove(&self, prefix: IpNet) {
        if let Err(error) = self.try_remove(prefix).await {
            tracing::warn!(%prefix, %error, "cannot remove a route");
        }
    }

    /// Removes a prefix's route.
    async fn try_remove(&self, prefix: IpNet) -> Result<()> {
        delete_route(&self.netlink, self.route(prefix)?).await?;
        Ok(())
    }

    /// Describes the route for a prefix.
    fn route(&self, prefix: IpNet) -> Result<RouteMessage> {
        let route = route_to(prefix)?.output_interface(self.tun_index);
        Ok(route.priority(UE_ROUTE_METRIC).build())
    }
}

/// Whether a hop exchanges packets with a data network or a local network.
fn meets_network(hop: &wire::Hop) -> bool {
    hop.breakout.is_some() || matches!(hop.uplink, Some(wire::hop::Uplink::DataNetwork(_)))
}
