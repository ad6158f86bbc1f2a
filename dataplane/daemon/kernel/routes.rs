//! Routes that bring traffic for UEs to the TUN device.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result};
use baton_gateway::pipeline::Config;
use baton_proto as wire;
use ipnet::IpNet;
use rtnetlink::{
    Handle,
    packet_route::route::{RouteAttribute, RouteMessage},
};

/// Keeps these routes from replacing the machine's own for the same prefix.
const METRIC: u32 = 2152;

pub struct Routes {
    netlink: Handle,
    device: u32,
    pools: BTreeSet<IpNet>,
    /// Addresses that foreign anchors gave, by session. No pool's route covers them.
    foreign: HashMap<String, Vec<IpNet>>,
    /// Stays true once it has been.
    pub has_foreign_ipv6: bool,
}

impl Routes {
    /// Routes that are there already count as those of a session that the first snapshot removes.
    pub async fn adopt(netlink: Handle, device: u32) -> Self {
        let found = super::routes_with(
            &netlink,
            &[
                RouteAttribute::Priority(METRIC),
                RouteAttribute::Oif(device),
            ],
        )
        .await;
        let foreign = [(
            String::new(),
            found.into_iter().map(|(prefix, _)| prefix).collect(),
        )]
        .into();
        Self {
            netlink,
            device,
            pools: BTreeSet::new(),
            foreign,
            has_foreign_ipv6: false,
        }
    }

    pub async fn set_pools(&mut self, config: &Config) -> Result<()> {
        let wanted: BTreeSet<_> = config
            .data_networks
            .iter()
            .flat_map(|network| &network.pools)
            .copied()
            .collect();
        for prefix in &wanted {
            self.add(*prefix).await?;
        }
        for prefix in self.pools.difference(&wanted) {
            self.remove(*prefix).await;
        }
        self.pools = wanted;
        Ok(())
    }

    pub async fn update_sessions(&mut self, update: &wire::Update) -> Result<()> {
        let mut stale: BTreeSet<IpNet> = match update.snapshot {
            true => self
                .foreign
                .drain()
                .flat_map(|(_, prefixes)| prefixes)
                .collect(),
            false => update
                .remove
                .iter()
                .filter_map(|id| self.foreign.remove(id))
                .flatten()
                .collect(),
        };
        stale.extend(
            update
                .put
                .iter()
                .filter_map(|session| self.foreign.remove(&session.id))
                .flatten(),
        );
        for session in &update.put {
            for prefix in self.foreign_prefixes(session) {
                if !stale.remove(&prefix) {
                    self.add(prefix).await?;
                }
                self.has_foreign_ipv6 |= prefix.addr().is_ipv6();
                self.foreign
                    .entry(session.id.clone())
                    .or_default()
                    .push(prefix);
            }
        }
        for prefix in stale.difference(&self.pools) {
            self.remove(*prefix).await;
        }
        Ok(())
    }

    fn foreign_prefixes(&self, session: &wire::Session) -> Vec<IpNet> {
        let meets_network = |hop: &&wire::Hop| {
            hop.breakout.is_some() || matches!(hop.uplink, Some(wire::hop::Uplink::DataNetwork(_)))
        };
        let texts = session
            .hops
            .iter()
            .find(meets_network)
            .into_iter()
            .flat_map(|hop| &hop.prefixes);
        let is_pooled = |prefix: &IpNet| {
            self.pools
                .range(..=*prefix)
                .next_back()
                .is_some_and(|pool| pool.contains(prefix))
        };
        texts
            .filter_map(|text| text.parse().ok())
            .filter(|prefix| !is_pooled(prefix))
            .collect()
    }

    async fn add(&self, prefix: IpNet) -> Result<()> {
        let added = self
            .netlink
            .route()
            .add(self.route(prefix)?)
            .replace()
            .execute()
            .await;
        match added {
            // On a machine without IPv6, its IPv4 sessions must go on.
            Err(error) if prefix.addr().is_ipv6() => {
                tracing::warn!(%prefix, %error, "cannot add a route")
            }
            added => added.with_context(|| format!("routing {prefix} to {}", super::DEVICE))?,
        }
        Ok(())
    }

    async fn remove(&self, prefix: IpNet) {
        let removed = async {
            anyhow::Ok(
                self.netlink
                    .route()
                    .del(self.route(prefix)?)
                    .execute()
                    .await?,
            )
        };
        if let Err(error) = removed.await {
            tracing::warn!(%prefix, %error, "cannot remove a route");
        }
    }

    fn route(&self, prefix: IpNet) -> Result<RouteMessage> {
        Ok(super::route_to(prefix)?
            .output_interface(self.device)
            .priority(METRIC)
            .build())
    }
}
