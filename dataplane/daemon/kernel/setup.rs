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
    conntrack,
    egress::EgressRoutes,
    forwarding::Forwarding,
    host_state::HostState,
    interfaces::ensure_tun_is_up,
    machine_routes::MachineRoutes,
    netlink::{FoundRoute, find_routes},
    nftables,
    ruleset::Ruleset,
    ue_routes::{SessionRoutes, UeRoutes},
};

/// What the gateway has set up in the kernel, and the netlink socket through which it does so.
pub struct Kernel {
    netlink: Handle,
    tun_index: u32,
    ue_routes: UeRoutes,
    egress_routes: EgressRoutes,
    announcements: Announcements,
    ruleset: Ruleset,
    forwarding: Forwarding,
    routing_changes: ChangeListener,
    machine_routes: MachineRoutes,
    /// Whether any session has ever had an IPv6 prefix from a foreign anchor here.
    has_seen_foreign_ipv6: bool,
    /// The conflicts of the address pools and the announced prefixes.
    conflicts: Vec<Conflict>,
    warnings: Vec<String>,
    forwarding_warnings: Vec<String>,
    announcement_warnings: Vec<String>,
}

impl Kernel {
    /// Opens a netlink socket, and adopts the routes that a killed process has left.
    ///
    /// Those routes stay in use until a configuration shows them to be stale.
    pub async fn open(
        tun_index: u32,
        forwarding: Forwarding,
        service: &mut Service,
    ) -> Result<Self> {
        let (mut connection, netlink, _) =
            rtnetlink::new_connection().context("opening a netlink socket")?;
        let own_address = connection.socket_mut().socket_mut().bind_auto()?;
        let routing_changes = ChangeListener::for_routing(own_address.port_number())
            .context("listening to netlink")?;
        service.spawn("netlink", async {
            connection.await;
            Ok(())
        });
        let routes = find_routes(&netlink, &[]).await;
        let mut kernel = Self {
            ue_routes: UeRoutes::adopt(netlink.clone(), tun_index, &routes),
            egress_routes: EgressRoutes::new(netlink.clone(), tun_index),
            announcements: Announcements::new(netlink.clone(), tun_index),
            machine_routes: MachineRoutes::default(),
            netlink,
            tun_index,
            ruleset: Ruleset::new().context("listening to nftables")?,
            forwarding,
            routing_changes,
            has_seen_foreign_ipv6: false,
            conflicts: Vec::new(),
            warnings: Vec::new(),
            forwarding_warnings: Vec::new(),
            announcement_warnings: Vec::new(),
        };
        kernel.resynchronise(&routes);
        Ok(kernel)
    }

    /// The netlink socket.
    pub fn netlink(&self) -> &Handle {
        &self.netlink
    }

    /// The interface index of the TUN device.
    pub fn tun_index(&self) -> u32 {
        self.tun_index
    }

    /// The parts of the last configuration that do not work on this machine.
    pub fn warnings(&self) -> impl Iterator<Item = &String> {
        let warnings = self.warnings.iter().chain(&self.forwarding_warnings);
        warnings.chain(&self.announcement_warnings)
    }

    /// The conflicts that [`Self::route_prefixes`] last found.
    pub fn conflicts(&self) -> &[Conflict] {
        &self.conflicts
    }

    /// The machine's own routes when they were last checked.
    pub fn machine_routes(&self) -> &MachineRoutes {
        &self.machine_routes
    }

    /// Reads the routes again if anyone else has changed any. Returns whether it has done so.
    ///
    /// [`Self::configure`] and [`Self::route_prefixes`] then restore what is missing.
    pub async fn check_routes(&mut self) -> Result<bool> {
        ensure_tun_is_up(&self.netlink).await?;
        if !self.routing_changes.take_changes() {
            return Ok(false);
        }
        let routes = find_routes(&self.netlink, &[]).await;
        self.resynchronise(&routes);
        Ok(true)
    }

    /// Takes in the routes that the kernel has now.
    fn resynchronise(&mut self, routes: &[FoundRoute]) {
        self.machine_routes = MachineRoutes::new(routes, self.tun_index);
        self.ue_routes.resynchronise(routes);
        self.egress_routes.resynchronise(routes);
        self.announcements.resynchronise(routes);
    }

    /// Restores the nftables tables and the settings for forwarding, if anyone has changed them.
    pub async fn mend_filters(&mut self, config: &Config, host: &HostState) -> Result<()> {
        let was_restored = self.ruleset.mend().await?;
        self.turn_on_forwarding(config, host).await;
        if was_restored && config.has_nat() {
            let networks = config.data_networks.iter();
            let pools: Vec<IpNet> = networks.flat_map(|network| network.pools.clone()).collect();
            conntrack::forget_untranslated(&pools).await?;
        }
        Ok(())
    }

    /// Brings nftables, forwarding and the routes for uplink into line with `config`.
    pub async fn configure(&mut self, config: &Config, host: &HostState) -> Result<()> {
        let uses_ipv6 = self.uses_ipv6(config);
        // IPv6 may be forwarded, and so need its filter, although no UE has it.
        let filters_ipv6 = uses_ipv6
            || (config.has_own_namespace && host.is_ipv6_router)
            || self.forwarding.has_turned_on_ipv6().await;
        let script = nftables::render(config, host, self.tun_index, filters_ipv6);
        self.ruleset.apply(script).await?;
        self.turn_on_forwarding(config, host).await;
        self.warnings = self
            .egress_routes
            .configure(config, host, uses_ipv6)
            .await?;
        Ok(())
    }

    /// Turns forwarding on for each version of IP that is in use.
    async fn turn_on_forwarding(&mut self, config: &Config, host: &HostState) {
        let uses_ipv6 = self.uses_ipv6(config);
        self.forwarding_warnings = self
            .forwarding
            .turn_on(&self.netlink, host, uses_ipv6)
            .await;
    }

    /// Whether any UE or subnet has IPv6.
    fn uses_ipv6(&self, config: &Config) -> bool {
        self.has_seen_foreign_ipv6 || config.prefixes().any(|prefix| prefix.addr().is_ipv6())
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
