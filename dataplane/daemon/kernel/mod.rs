//! The kernel routes, resolves neighbours, reassembles and does NAT. This sets it up to.

mod announcements;
mod drops;
mod egress;
mod link;
mod nftables;
mod routes;
mod survey;

use std::net::IpAddr;

use announcements::Announcements;
use anyhow::{Context, Result};
use baton_gateway::pipeline::Config;
use baton_proto as wire;
use baton_service::Service;
pub use drops::Drops;
use egress::Egress;
use ipnet::IpNet;
pub use link::TunnelLink;
use routes::Routes;
use rtnetlink::{
    Handle, RouteMessageBuilder,
    packet_route::route::{RouteAddress, RouteAttribute, RouteMessage},
};
pub use survey::{Interface, Survey, enable_forwarding};
use tokio_stream::StreamExt;

/// The TUN device. It outlasts a process that is killed, and with it its routes and the fast path.
pub const DEVICE: &str = "baton0";

pub struct Kernel {
    pub netlink: rtnetlink::Handle,
    device: u32,
    routes: Routes,
    egress: Egress,
    announcements: Announcements,
    /// What is wrong with the configuration on this machine.
    pub warnings: Vec<String>,
    /// The nftables script in force.
    table: String,
}

impl Kernel {
    pub async fn open(device: u32, service: &mut Service) -> Result<Self> {
        let (connection, netlink, _) =
            rtnetlink::new_connection().context("opening a netlink socket")?;
        service.spawn("netlink", async {
            connection.await;
            Ok(())
        });
        // What a killed process has left stays in use until it is known to be stale.
        let routes = Routes::adopt(netlink.clone(), device).await;
        let egress = Egress::adopt(netlink.clone(), device).await;
        let announcements = Announcements::adopt(netlink.clone(), device).await;
        Ok(Self {
            device,
            routes,
            egress,
            announcements,
            netlink,
            table: String::new(),
            warnings: Vec::new(),
        })
    }

    /// Turns forwarding on where it is off, and reports what it cannot mend.
    pub async fn survey(&self) -> Result<Survey> {
        Survey::take(&self.netlink).await
    }

    pub async fn configure(&mut self, config: &Config, survey: &Survey) -> Result<()> {
        let ipv6 =
            self.routes.has_foreign_ipv6 || config.prefixes().any(|prefix| prefix.addr().is_ipv6());
        let table = nftables::render(config, survey, self.device, ipv6);
        if table != self.table {
            nftables::load(&table).await?;
            self.table = table;
        }
        self.warnings = self.egress.configure(config, survey, ipv6).await?;
        self.warnings
            .extend(ipv6.then(|| survey.forward_ipv6().err()).flatten());
        self.routes.set_pools(config).await?;
        self.warnings
            .extend(self.announcements.set(&config.announced).await);
        Ok(())
    }

    /// Returns whether the kernel must be configured again, for the first visitor with IPv6.
    pub async fn route_sessions(&mut self, update: &wire::Update) -> Result<bool> {
        let before = self.routes.has_foreign_ipv6;
        self.routes.update_sessions(update).await?;
        Ok(self.routes.has_foreign_ipv6 != before)
    }
}

/// Removes all that the gateway has added.
pub async fn clean_up() -> Result<()> {
    nftables::remove_table().await?;
    let (connection, netlink, _) = rtnetlink::new_connection()?;
    tokio::spawn(connection);
    crate::fast::remove(&netlink).await?;
    egress::clear(&netlink).await?;
    netlink
        .link()
        .del(nix::net::if_::if_nametoindex(DEVICE)?)
        .execute()
        .await
        .context("removing the TUN device")
}

/// The routes that have all of these attributes, each with its destination.
async fn routes_with(
    netlink: &Handle,
    attributes: &[RouteAttribute],
) -> Vec<(IpNet, RouteMessage)> {
    let describe = |route: RouteMessage| {
        let named = route
            .attributes
            .iter()
            .find_map(|attribute| match attribute {
                RouteAttribute::Destination(RouteAddress::Inet(address)) => {
                    Some(IpAddr::V4(*address))
                }
                RouteAttribute::Destination(RouteAddress::Inet6(address)) => {
                    Some(IpAddr::V6(*address))
                }
                _ => None,
            });
        let is_v4 = route.header.address_family == rtnetlink::packet_route::AddressFamily::Inet;
        let address = named.unwrap_or(if is_v4 {
            [0u8; 4].into()
        } else {
            [0u8; 16].into()
        });
        let prefix = IpNet::new(address, route.header.destination_prefix_length).ok()?;
        attributes
            .iter()
            .all(|wanted| route.attributes.contains(wanted))
            .then_some((prefix, route))
    };
    netlink
        .route()
        .get(RouteMessageBuilder::<IpAddr>::new().build())
        .execute()
        .filter_map(|route| describe(route.ok()?))
        .collect()
        .await
}

fn route_to(prefix: IpNet) -> Result<RouteMessageBuilder<IpAddr>> {
    Ok(RouteMessageBuilder::<IpAddr>::new()
        .destination_prefix(prefix.addr(), prefix.prefix_len())?)
}

/// A number from `/proc` or `/sys`.
fn read_number(path: &str) -> Option<u64> {
    std::fs::read_to_string(path).ok()?.trim().parse().ok()
}
