//! Applies the gateway's configuration to the kernel's routes and nftables.

use anyhow::{Context, Result};
use baton_gateway::{
    pipeline::{Config, Refusal},
    protection::{Conflict, ProtectedAddresses},
};
use baton_proto as wire;
use baton_service::Service;
use ipnet::IpNet;
use rtnetlink::{Handle, sys::AsyncSocket};

use super::{
    announcements::Announcements,
    changes::ChangeListener,
    egress::EgressRoutes,
    host_state::HostState,
    machine_routes::MachineRoutes,
    netlink::find_routes,
    nftables,
    ue_routes::{SessionRoutes, UeRoutes},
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
    changes: ChangeListener,
    machine_routes: MachineRoutes,
    /// Whether any session has ever had an IPv6 prefix from a foreign anchor here.
    has_seen_foreign_ipv6: bool,
    /// The conflicts of the address pools and the announced prefixes.
    conflicts: Vec<Conflict>,
    warnings: Vec<String>,
    announcement_warnings: Vec<String>,
}

impl Kernel {
    /// Opens a netlink socket, and adopts the routes that a killed process has left.
    ///
    /// Those routes stay in use until a configuration shows them to be stale.
    pub async fn open(tun_index: u32, service: &mut Service) -> Result<Self> {
        let (mut connection, netlink, _) =
            rtnetlink::new_connection().context("opening a netlink socket")?;
        let own_address = connection.socket_mut().socket_mut().bind_auto()?;
        let changes =
            ChangeListener::open(own_address.port_number()).context("listening to netlink")?;
        service.spawn("netlink", async {
            connection.await;
            Ok(())
        });
        Ok(Self {
            ue_routes: UeRoutes::adopt(netlink.clone(), tun_index).await,
            egress_routes: EgressRoutes::adopt(netlink.clone(), tun_index).await,
            announcements: Announcements::adopt(netlink.clone(), tun_index).await,
            machine_routes: MachineRoutes::new(&find_routes(&netlink, &[]).await, tun_index),
            netlink,
            tun_index,
            nftables_script: String::new(),
            changes,
            has_seen_foreign_ipv6: false,
            conflicts: Vec::new(),
            warnings: Vec::new(),
            announcement_warnings: Vec::new(),
        })
    }

    /// The netlink socket.
    pub fn netlink(&self) -> &Handle {
        &self.netlink
    }

    /// The parts of the last configuration that do not work on this machine.
    pub fn warnings(&self) -> impl Iterator<Item = &String> {
        self.warnings.iter().chain(&self.announcement_warnings)
    }

    /// The conflicts that [`Self::route_prefixes`] last found.
    pub fn conflicts(&self) -> &[Conflict] {
        &self.conflicts
    }

    /// The machine's own routes when they were last checked.
    pub fn machine_routes(&self) -> &MachineRoutes {
        &self.machine_routes
    }

    /// Reads the routes again if anyone else has changed any.
    pub async fn check_routes(&mut self) -> Result<()> {
        if self.changes.take_changes() {
            let routes = find_routes(&self.netlink, &[]).await;
            self.machine_routes = MachineRoutes::new(&routes, self.tun_index);
        }
        Ok(())
    }

    /// Turns IPv4 forwarding on where it is off, and reads the machine's state.
    pub async fn read_host_state(&self) -> Result<HostState> {
        HostState::read(&self.netlink).await
    }

    /// Brings nftables and the routes for uplink into line with `config`.
    pub async fn configure(&mut self, config: &Config, host: &HostState) -> Result<()> {
        let uses_ipv6 =
            self.has_seen_foreign_ipv6 || config.prefixes().any(|prefix| prefix.addr().is_ipv6());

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
        Ok(())
    }

    /// Sets IPv6 up for a session's foreign prefix, although the configuration may have no IPv6.
    pub async fn use_ipv6(&mut self, config: Option<&Config>, host: &HostState) -> Result<()> {
        let is_first = !std::mem::replace(&mut self.has_seen_foreign_ipv6, true);
        if is_first && let Some(config) = config {
            self.configure(config, host).await?;
        }
        Ok(())
    }

    /// Routes and announces all prefixes, as far as they take no protected address.
    ///
    /// Until there is a configuration, the prefixes are those that an earlier process has left.
    pub async fn route_prefixes(
        &mut self,
        config: Option<&Config>,
        host: &HostState,
        protected: &ProtectedAddresses,
    ) -> Result<()> {
        let mut pools: Vec<IpNet> = self.ue_routes.inherited().collect();
        let mut announced: Vec<IpNet> = self.announcements.prefixes().collect();
        if let Some(config) = config {
            pools.extend(
                config
                    .data_networks
                    .iter()
                    .flat_map(|network| &network.pools),
            );
            announced.clone_from(&config.announced);
        }
        let pools = protected.screen(pools);
        let announced = protected.screen(announced);
        self.conflicts = [pools.conflicts, announced.conflicts].concat();
        self.conflicts.sort();
        self.conflicts.dedup();

        self.announcement_warnings = self.announcements.set(&announced.safe).await;
        let has_changed = self.ue_routes.set_pools(pools.safe, protected).await?;
        // The kernel finds a next hop's interface when a route is added, and a pool may have hidden it.
        if has_changed && let Some(config) = config {
            self.configure(config, host).await?;
        }
        Ok(())
    }

    /// Works out what an update would change in the routes of single sessions.
    pub fn plan_session_routes(
        &self,
        update: &wire::Update,
        config: Option<&Config>,
    ) -> SessionRoutes {
        self.ue_routes.plan(update, config)
    }

    /// Updates the routes of the accepted sessions whose addresses come from a foreign anchor.
    pub async fn route_sessions(
        &mut self,
        planned: SessionRoutes,
        refusals: &[Refusal],
        protected: &ProtectedAddresses,
    ) -> Result<()> {
        self.ue_routes
            .update_sessions(planned, refusals, protected)
            .await
    }
}
