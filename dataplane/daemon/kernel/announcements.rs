//! Lists the prefixes that this gateway owns in a routing table, for a routing daemon to announce.

use std::collections::BTreeSet;

use anyhow::Result;
use ipnet::IpNet;
use rtnetlink::{
    Handle,
    packet_route::route::{RouteAttribute, RouteMessage},
};

use super::netlink::{FoundRoute, delete_route, replace_route, route_to};

/// The routing table of the prefixes to announce. No rule leads to it, so it moves no packet.
const ANNOUNCEMENT_TABLE: u32 = 2153;

/// The contents of [`ANNOUNCEMENT_TABLE`].
pub struct Announcements {
    netlink: Handle,
    tun_index: u32,
    /// The prefixes that are in the table now.
    prefixes: BTreeSet<IpNet>,
}

impl Announcements {
    pub fn new(netlink: Handle, tun_index: u32) -> Self {
        Self {
            netlink,
            tun_index,
            prefixes: BTreeSet::new(),
        }
    }

    /// Takes in the routes that the kernel has now.
    pub fn resynchronise(&mut self, routes: &[FoundRoute]) {
        let ours = [
            RouteAttribute::Table(ANNOUNCEMENT_TABLE),
            RouteAttribute::Oif(self.tun_index),
        ];
        let found = routes.iter().filter(|route| route.has(&ours));
        self.prefixes = found.map(|route| route.destination).collect();
    }

    /// The prefixes that are in the table.
    pub fn prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.prefixes.iter().copied()
    }

    /// Makes the table hold exactly `wanted`. Returns a warning for each prefix that fails.
    pub async fn set(&mut self, wanted: &BTreeSet<IpNet>) -> Vec<String> {
        let changed = Vec::from_iter(wanted.symmetric_difference(&self.prefixes).copied());
        let mut warnings = Vec::new();
        for prefix in changed {
            let result = if wanted.contains(&prefix) {
                self.add(prefix).await
            } else {
                self.remove(prefix).await
            };
            if let Err(error) = result {
                warnings.push(format!(
                    "cannot update {prefix} in routing table {ANNOUNCEMENT_TABLE}: {error}"
                ));
            }
        }
        warnings
    }

    /// Puts a prefix into the table.
    async fn add(&mut self, prefix: IpNet) -> Result<()> {
        replace_route(&self.netlink, self.route(prefix)?).await?;
        self.prefixes.insert(prefix);
        Ok(())
    }

    /// Takes a prefix out of the table.
    async fn remove(&mut self, prefix: IpNet) -> Result<()> {
        delete_route(&self.netlink, self.route(prefix)?).await?;
        self.prefixes.remove(&prefix);
        Ok(())
    }

    /// Describes the route that stands for a prefix.
    fn route(&self, prefix: IpNet) -> Result<RouteMessage> {
        let route = route_to(prefix)?.table_id(ANNOUNCEMENT_TABLE);
        Ok(route.output_interface(self.tun_index).build())
    }
}
