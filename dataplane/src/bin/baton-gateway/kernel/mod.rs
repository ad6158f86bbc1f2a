//! The kernel routes, resolves neighbours, reassembles and does NAT. This sets it up to.

mod drops;
mod link;
mod nftables;
mod routes;
mod survey;

use anyhow::{Context, Result};
use baton_gateway::pipeline::Config;
use baton_proto as wire;
use baton_service::Service;
pub use drops::Drops;
pub use link::TunnelLink;
pub use nftables::remove_table;
use routes::Routes;
pub use survey::Survey;

/// The TUN device. Its routes go with it when the gateway exits.
pub const DEVICE: &str = "baton0";

pub struct Kernel {
    netlink: rtnetlink::Handle,
    routes: Routes,
    /// The nftables script in force.
    table: String,
}

impl Kernel {
    pub fn open(device: u32, service: &mut Service) -> Result<Self> {
        let (connection, netlink, _) = rtnetlink::new_connection().context("opening a netlink socket")?;
        service.spawn("netlink", async {
            connection.await;
            Ok(())
        });
        Ok(Self { routes: Routes::new(netlink.clone(), device), netlink, table: String::new() })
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
        self.routes.set_pools(config).await
    }

    pub async fn route_sessions(&mut self, update: &wire::Update) -> Result<()> {
        self.routes.update_sessions(update).await
    }
}

/// A number from `/proc` or `/sys`.
fn read_number(path: &str) -> Option<u64> {
    std::fs::read_to_string(path).ok()?.trim().parse().ok()
}
