//! Applies the gateway's configuration to the kernel's routes and nftables.

use anyhow::{Context, Result};
use baton_gateway::pipeline::Config;
use baton_proto as wire;
use baton_service::Service;
use rtnetlink::Handle;

use super::{
    announcements::Announcements, egress::EgressRoutes, host_state::HostState, nftables,
    ue_routes::UeRoutes,
};

/// What the gateway has set up in the kernel, and the netlink socket through which it does so.
pub struct Kernel {
    netlink: Handle,
    tun_index: u32,
    ue_routes: UeRoutes,
    egress_routes: EgressRoutes,
    announcements: Announcements,
    /// The nftables script that is in force.
    nftables_script: String,
    warnings: Vec<String>,
}

impl Kernel {
    /// Opens a netlink socket, and adopts the routes that a killed process has left.
    ///
    /// Those routes stay in use until a configuration shows them to be stale.
    pub async fn open(tun_index: u32, service: &mut Service) -> Result<Self> {
        let (connection, netlink, _) =
            rtnetlink::new_connection().context("opening a netlink socket")?;
        service.spawn("netlink", async {
            connection.await;
            Ok(())
        });
        Ok(Self {
            ue_routes: UeRoutes::adopt(netlink.clone(), tun_index).await,
            egress_routes: EgressRoutes::adopt(netlink.clone(), tun_index).await,
            announcements: Announcements::adopt(netlink.clone(), tun_index).await,
            netlink,
            tun_index,
            nftables_script: String::new(),
            warnings: Vec::new(),
        })
    }

    /// The netlink socket.
    pub fn netlink(&self) -> &Handle {
        &self.netlink
    }

    /// The parts of the last configuration that do not work on this machine.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Turns IPv4 forwarding on where it is off, and reads the machine's state.
    pub async fn read_host_state(&self) -> Result<HostState> {
        HostState::read(&self.netlink).await
    }

    /// Brings nftables and all routes but those of single sessions into line with `config`.
    pub async fn configure(&mut self, config: &Config, host: &HostState) -> Result<()> {
        let uses_ipv6 = self.ue_routes.has_seen_foreign_ipv6()
            || config.prefixes().any(|prefix| prefix.addr().is_ipv6());

        let script = nftables::render(config, host, self.tun_index, uses_ipv6);
        if script != self.nftables_script {
            nftables::load(&script).await?;
            self.nftables_script = script;
        }

        self.warnings = self
            .egress_routes
            .configure(config, host, uses_ipv6)
            .await?;
        if uses_ipv6 && let Err(error) = host.enable_ipv6_forwarding() {
            self.warnings.push(error.to_string());
        }
        self.ue_routes.set_pools(config).await?;
        let announcement_warnings = self.announcements.set(&config.announced).await;
        self.warnings.extend(announcement_warnings);
        Ok(())
    }

    /// Updates the routes of sessions whose addresses come from a foreign anchor.
    ///
    /// Returns whether [`Self::configure`] must run again, as it must after the first such session
    /// with IPv6.
    pub async fn route_sessions(&mut self, update: &wire::Update) -> Result<bool> {
        let had_foreign_ipv6 = self.ue_routes.has_seen_foreign_ipv6();
        self.ue_routes.update_sessions(update).await?;
        Ok(self.ue_routes.has_seen_foreign_ipv6() != had_foreign_ipv6)
    }
}
