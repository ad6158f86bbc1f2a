//! Routes that bring traffic for UEs to the TUN device.

use std::{
    collections::{BTreeSet, HashMap},
    net::Ipv4Addr,
};

use anyhow::{Context, Result};
use baton_gateway::pipeline::Config;
use baton_proto as wire;
use ipnet::Ipv4Net;
use rtnetlink::{Handle, RouteMessageBuilder};

/// Keeps these routes from replacing the machine's own for the same prefix.
const METRIC: u32 = 2152;

pub struct Routes {
    netlink: Handle,
    device: u32,
    pools: BTreeSet<Ipv4Net>,
    /// Addresses that foreign anchors gave, by session. No pool's route covers them.
    foreign: HashMap<String, Ipv4Addr>,
}

impl Routes {
    pub fn new(netlink: Handle, device: u32) -> Self {
        Self { netlink, device, pools: BTreeSet::new(), foreign: HashMap::new() }
    }

    pub async fn set_pools(&mut self, config: &Config) -> Result<()> {
        let wanted: BTreeSet<_> =
            config.data_networks.iter().flat_map(|network| &network.pools).copied().collect();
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
        let mut stale: Vec<Ipv4Addr> = match update.snapshot {
            true => self.foreign.drain().map(|(_, address)| address).collect(),
            false => update.remove.iter().filter_map(|id| self.foreign.remove(id)).collect(),
        };
        for session in &update.put {
            stale.extend(self.foreign.remove(&session.id));
        }
        for session in &update.put {
            if let Some(address) = self.foreign_address(session) {
                match stale.iter().position(|known| *known == address) {
                    Some(index) => drop(stale.swap_remove(index)),
                    None => self.add(address.into()).await?,
                }
                self.foreign.insert(session.id.clone(), address);
            }
        }
        for address in stale.into_iter().filter(|address| !self.pools.contains(&(*address).into())) {
            self.remove(address.into()).await;
        }
        Ok(())
    }

    fn foreign_address(&self, session: &wire::Session) -> Option<Ipv4Addr> {
        let meets_network = |hop: &&wire::Hop| {
            hop.breakout.is_some() || matches!(hop.uplink, Some(wire::hop::Uplink::DataNetwork(_)))
        };
        let octets = <[u8; 4]>::try_from(&session.hops.iter().find(meets_network)?.ipv4[..]).ok()?;
        let address = Ipv4Addr::from(octets);
        let nearest = self.pools.range(..=Ipv4Net::from(address)).next_back();
        (!nearest.is_some_and(|pool| pool.contains(&address))).then_some(address)
    }

    async fn add(&self, prefix: Ipv4Net) -> Result<()> {
        let added = self.netlink.route().add(self.route(prefix)).replace().execute().await;
        added.with_context(|| format!("routing {prefix} to {}", super::DEVICE))
    }

    async fn remove(&self, prefix: Ipv4Net) {
        if let Err(error) = self.netlink.route().del(self.route(prefix)).execute().await {
            tracing::warn!(%prefix, %error, "cannot remove a route");
        }
    }

    fn route(&self, prefix: Ipv4Net) -> rtnetlink::packet_route::route::RouteMessage {
        RouteMessageBuilder::<Ipv4Addr>::new()
            .destination_prefix(prefix.addr(), prefix.prefix_len())
            .output_interface(self.device)
            .priority(METRIC)
            .build()
    }
}
