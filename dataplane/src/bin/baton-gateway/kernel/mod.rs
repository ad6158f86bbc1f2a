//! The kernel routes, resolves neighbours, reassembles and does NAT. This sets it up to.

mod drops;
mod egress;
mod link;
mod nftables;
mod routes;
mod survey;

use std::net::IpAddr;

use anyhow::{Context, Result};
use baton_gateway::pipeline::Config;
use baton_proto as wire;
use baton_service::Service;
pub use drops::Drops;
use egress::Egress;
use ipnet::IpNet;
pub use link::TunnelLink;
use routes::Routes;
use rtnetlink::RouteMessageBuilder;
pub use survey::{Interface, Survey, enable_forwarding};

/// The TUN device. Its routes go with it when the gateway exits.
pub const DEVICE: &str = "baton0";

pub struct Kernel {
    pub netlink: rtnetlink::Handle,
    routes: Routes,
    egress: Egress,
    /// What is wrong with the configuration on this machine.
    pub warnings: Vec<String>,
    /// The nftables script in force.
    table: String,
}

impl Kernel {
    pub async fn open(device: u32, service: &mut Service) -> Result<Self> {
        let (connection, netlink, _) = rtnetlink::new_connection().context("opening a netlink socket")?;
        service.spawn("netlink", async {
            connection.await;
            Ok(())
        });
        let (routes, egress) = (Routes::new(netlink.clone(), device), Egress::new(netlink.clone(), device));
        egress::clear(&netlink).await?;
        crate::fast::remove(&netlink).await?;
        Ok(Self { routes, egress, netlink, table: String::new(), warnings: Vec::new() })
    }

    /// Turns forwarding on where it is off, and reports what it cannot mend.
    pub async fn survey(&self) -> Result<Survey> {
        Survey::take(&self.netlink).await
    }

    pub async fn configure(&mut self, config: &Config, survey: &Survey) -> Result<()> {
        let ipv6 = self.routes.has_foreign_ipv6 || config.prefixes().any(|prefix| prefix.addr().is_ipv6());
        let table = nftables::render(config, survey, ipv6);
        if table != self.table {
            nftables::load(&table).await?;
            self.table = table;
        }
        self.warnings = self.egress.configure(config, survey, ipv6).await?;
        self.warnings.extend(ipv6.then(|| survey.forward_ipv6().err()).flatten());
        self.routes.set_pools(config).await
    }

    /// Returns whether the kernel must be configured again, for the first visitor with IPv6.
    pub async fn route_sessions(&mut self, update: &wire::Update) -> Result<bool> {
        let before = self.routes.has_foreign_ipv6;
        self.routes.update_sessions(update).await?;
        Ok(self.routes.has_foreign_ipv6 != before)
    }
}

/// Removes what does not go with the TUN device.
pub async fn clean_up() -> Result<()> {
    nftables::remove_table().await?;
    let (connection, netlink, _) = rtnetlink::new_connection()?;
    tokio::spawn(connection);
    crate::fast::remove(&netlink).await?;
    egress::clear(&netlink).await
}

fn route_to(prefix: IpNet) -> Result<RouteMessageBuilder<IpAddr>> {
    Ok(RouteMessageBuilder::<IpAddr>::new().destination_prefix(prefix.addr(), prefix.prefix_len())?)
}

/// A number from `/proc` or `/sys`.
fn read_number(path: &str) -> Option<u64> {
    std::fs::read_to_string(path).ok()?.trim().parse().ok()
}
