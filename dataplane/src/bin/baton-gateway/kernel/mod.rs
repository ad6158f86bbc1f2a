//! The kernel routes, resolves neighbours, reassembles and does NAT. This sets it up to.

mod drops;
mod egress;
mod link;
mod nftables;
mod routes;
mod survey;

use anyhow::{Context, Result};
use baton_gateway::pipeline::Config;
use baton_proto as wire;
use baton_service::Service;
pub use drops::Drops;
use egress::Egress;
pub use link::TunnelLink;
use routes::Routes;
pub use survey::Survey;

/// The TUN device. Its routes go with it when the gateway exits.
pub const DEVICE: &str = "baton0";

pub struct Kernel {
    netlink: rtnetlink::Handle,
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
        let (routes, egress) = (Routes::new(netlink.clone(), device), Egress::new(netlink.clone()));
        egress.clear().await?;
        Ok(Self { routes, egress, netlink, table: String::new(), warnings: Vec::new() })
    }

    /// Turns forwarding on where it is off, and reports what it cannot mend.
    pub async fn survey(&self) -> Result<Survey> {
        Survey::take(&self.netlink).await
    }

    pub async fn configure(&mut self, config: &Config, survey: &Survey) -> Result<()> {
        let table = nftables::render(config, survey);
        if table != self.table {
            nftables::load(&table).await?;
            self.table = table;
        }
        self.warnings = self.egress.configure(config, survey).await?;
        self.routes.set_pools(config).await
    }

    pub async fn route_sessions(&mut self, update: &wire::Update) -> Result<()> {
        self.routes.update_sessions(update).await
    }
}

/// Removes what does not go with the TUN device.
pub async fn clean_up() -> Result<()> {
    nftables::remove_table().await?;
    let (connection, netlink, _) = rtnetlink::new_connection()?;
    tokio::spawn(connection);
    Egress::new(netlink).clear().await
}

/// A number from `/proc` or `/sys`.
fn read_number(path: &str) -> Option<u64> {
    std::fs::read_to_string(path).ok()?.trim().parse().ok()
}
