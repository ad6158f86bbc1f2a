//! The prefixes that this gateway owns, in a routing table of their own for a routing daemon to
//! announce. No rule leads to it, so it moves no packet.

use std::collections::BTreeSet;

use anyhow::Result;
use ipnet::IpNet;
use rtnetlink::{Handle, packet_route::route::RouteAttribute};

const TABLE: u32 = 2153;

pub struct Announcements {
    netlink: Handle,
    device: u32,
    prefixes: BTreeSet<IpNet>,
}

impl Announcements {
    pub async fn adopt(netlink: Handle, device: u32) -> Self {
        let found = super::routes_with(
            &netlink,
            &[RouteAttribute::Table(TABLE), RouteAttribute::Oif(device)],
        )
        .await;
        Self {
            netlink,
            device,
            prefixes: found.into_iter().map(|(prefix, _)| prefix).collect(),
        }
    }

    /// Returns a warning for each that could not be added or removed.
    pub async fn set(&mut self, wanted: &[IpNet]) -> Vec<String> {
        let (wanted, mut warnings) = (BTreeSet::from_iter(wanted.iter().copied()), Vec::new());
        for prefix in Vec::from_iter(wanted.symmetric_difference(&self.prefixes).copied()) {
            match self.edit(prefix, wanted.contains(&prefix)).await {
                Ok(()) if wanted.contains(&prefix) => _ = self.prefixes.insert(prefix),
                Ok(()) => _ = self.prefixes.remove(&prefix),
                Err(error) => warnings.push(format!(
                    "cannot update {prefix} in routing table {TABLE}: {error}"
                )),
            }
        }
        warnings
    }

    async fn edit(&self, prefix: IpNet, is_wanted: bool) -> Result<()> {
        let route = super::route_to(prefix)?
            .table_id(TABLE)
            .output_interface(self.device)
            .build();
        match is_wanted {
            true => self.netlink.route().add(route).replace().execute().await?,
            false => self.netlink.route().del(route).execute().await?,
        }
        Ok(())
    }
}
