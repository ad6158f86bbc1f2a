//! Keeps the programs attached to the interfaces that should have them.
//!
//! Each port gets the best that works: XDP if it is wanted, or else tc, or else nothing.

use std::{fs::File, net::IpAddr, sync::Arc};

use anyhow::Result;
use baton_gateway::pipeline::Config;
use baton_proto::Engine;
use rtnetlink::Handle;

use super::{
    attached_port::AttachedPort,
    detach,
    injector::Injector,
    mode::FastPathMode,
    ports::{Port, choose_ports},
    programs::{self, Filter, Programs},
    shared_state::StateMap,
};
use crate::kernel::{HostState, ipsec, neighbours, segmentation_veth};

/// What the flags and the devices say about the fast path.
pub(super) struct Settings {
    pub mode: FastPathMode,
    pub max_sessions: u32,
    /// The local address of the tunnels.
    pub local_address: IpAddr,
    /// The TUN device, for the self-tests to write to.
    pub tun: Arc<File>,
}

/// The loaded programs, and the places where they are attached.
pub struct Hooks {
    programs: Programs,
    settings: Settings,
    state: StateMap,
    netlink: Handle,
    ports: Vec<AttachedPort>,
    /// Whether the machine has IPsec policies. If so, no port gets the programs: they send below
    /// the kernel's IPsec, and would put in the clear what it is to encrypt.
    has_ipsec: bool,
    /// Whether the next process is offered this one's counters.
    offers_counters: bool,
}

/// The engine that carries established traffic, and what is wrong, for the pool's status.
#[derive(Default)]
pub struct EngineStatus {
    pub engine: Engine,
    pub warnings: Vec<String>,
}

impl Hooks {
    pub(super) fn new(
        programs: Programs,
        settings: Settings,
        state: StateMap,
        netlink: Handle,
    ) -> Self {
        Self {
            programs,
            settings,
            state,
            netlink,
            ports: Vec::new(),
            has_ipsec: false,
            offers_counters: false,
        }
    }

    /// Attaches the programs for the first time, in place of any that an earlier process has left.
    ///
    /// Each program is replaced in one step, so no packet finds a hook empty. Meanwhile old and new
    /// programs hand packets to each other, which works if the new ones use `inherited_secret`.
    pub async fn take_over(
        &mut self,
        inherited_secret: Option<u64>,
        config: &Config,
        host: &HostState,
    ) -> Result<()> {
        if let Some(secret) = inherited_secret {
            self.state.set_secret(secret);
        }
        self.has_ipsec = ipsec::has_policies();
        for filter in [Filter::VETH, Filter::ROUTED] {
            self.programs.replace_or_attach(filter)?;
        }
        self.update_ports(config, host).await;
        detach::ports_except(&self.netlink, &self.port_indexes()).await
    }

    /// Attaches the program through which the next process can read this one's counters.
    ///
    /// That program also lets the ports' tests in, so those begin now.
    pub async fn enable_counter_handoff(&mut self) -> Result<()> {
        self.offers_counters = true;
        self.programs.attach(Filter::COUNTER_HANDOFF)?;
        if !self.state.is_halted() {
            for attached in &mut self.ports {
                attached.check_engine().await;
            }
        }
        Ok(())
    }

    /// Attaches the programs to the interfaces that should have them, and detaches the others.
    pub async fn update_ports(&mut self, config: &Config, host: &HostState) {
        let wanted = self.wanted_ports(config, host);
        let unwanted: Vec<AttachedPort> = self
            .ports
            .extract_if(.., |attached| !wanted.contains(attached.port()))
            .collect();
        for attached in unwanted {
            self.detach_port(attached.port()).await;
        }
        for port in wanted {
            if self.ports.iter().any(|attached| *attached.port() == port) {
                continue;
            }
            let mut attached = self.attach_port(port).await;
            if self.offers_counters && !self.state.is_halted() {
                attached.check_engine().await;
            }
            tracing::info!(interface = attached.port().name, engine = ?attached.engine, "attached");
            self.ports.push(attached);
        }
    }

    /// Puts back any program or device that someone else has removed, and tests every port.
    pub async fn mend(&mut self, config: &Config, host: &HostState) -> Result<()> {
        if !self.offers_counters || self.state.is_halted() {
            return Ok(());
        }
        if !segmentation_veth::is_intact() {
            tracing::warn!("its veth pair has been changed or removed; restoring it");
            let index = segmentation_veth::set_up(&self.netlink).await?;
            self.state.set_veth_index(index);
        }
        for filter in [Filter::VETH, Filter::ROUTED, Filter::COUNTER_HANDOFF] {
            self.programs.mend(&self.netlink, filter).await?;
        }

        let mut lost_xdp = Vec::new();
        for attached in &mut self.ports {
            let port = attached.port();
            let filter = match attached.attached {
                Engine::UserSpace => continue,
                Engine::Tc => Filter::port(&port.name),
                Engine::Xdp => Filter::port_behind_xdp(&port.name),
            };
            if attached.attached == Engine::Xdp
                && !self.programs.has_xdp(&self.netlink, port.index).await?
            {
                tracing::warn!(interface = port.name, "its XDP program has been detached");
                // Without this filter, any XDP program that is there now counts as another's.
                let _ = filter.detach();
                lost_xdp.push(port.index);
                continue;
            }
            self.programs.mend(&self.netlink, filter).await?;
            attached.check_engine().await;
        }
        if !lost_xdp.is_empty() {
            self.ports
                .retain(|attached| !lost_xdp.contains(&attached.port().index));
            self.update_ports(config, host).await;
        }
        Ok(())
    }

    /// The way into the fast path at the tunnels' port, if that has a fast path.
    pub fn injector(&self) -> Option<Injector> {
        let port = self.tunnel_port()?;
        if port.engine == Engine::UserSpace || self.state.is_halted() {
            return None;
        }
        Some(port.injector.clone())
    }

    /// The port that has the tunnels' address, or else the best of those that may carry tunnels.
    fn tunnel_port(&self) -> Option<&AttachedPort> {
        let ports = self.ports.iter().filter(|each| each.port().carries_tunnels);
        ports.max_by_key(|each| (each.port().has_local_address, each.engine))
    }

    /// Has the kernel check the stale ARP and NDP entries on every port.
    pub async fn refresh_neighbours(&mut self) -> Result<()> {
        neighbours::refresh_stale(&self.netlink, &self.port_indexes()).await
    }

    /// Looks for IPsec policies again. Returns whether [`Self::update_ports`] must run.
    pub fn recheck_ipsec(&mut self) -> bool {
        let had_ipsec = self.has_ipsec;
        self.has_ipsec = ipsec::has_policies();
        self.has_ipsec != had_ipsec
    }

    /// Returns the best engine on a port that carries tunnels, and what keeps traffic from it.
    pub fn status(&self, sessions: i64) -> EngineStatus {
        if self.state.is_halted() {
            return user_space_status("its maps could not be updated; restart the gateway");
        }
        if self.has_ipsec {
            return user_space_status("this machine has IPsec policies, which it would bypass");
        }
        let Some(engine) = self.tunnel_port().map(|port| port.engine) else {
            return user_space_status("no Ethernet interface carries its tunnels");
        };
        let mut warnings: Vec<String> = self
            .ports
            .iter()
            .filter_map(AttachedPort::warning)
            .collect();
        let max_sessions = self.settings.max_sessions;
        if sessions > max_sessions.into() {
            warnings.push(format!(
                "the fast path has room for {max_sessions} sessions (--fast-path-sessions)"
            ));
        }
        EngineStatus { engine, warnings }
    }

    /// Returns the interfaces that should have the programs now.
    fn wanted_ports(&self, config: &Config, host: &HostState) -> Vec<Port> {
        if self.has_ipsec {
            return Vec::new();
        }
        let settings = &self.settings;
        choose_ports(settings.mode, settings.local_address, config, host)
    }

    /// Returns the interface index of each port.
    fn port_indexes(&self) -> Vec<u32> {
        let ports = self.ports.iter();
        ports.map(|attached| attached.port().index).collect()
    }

    /// Gives a port the best engine that works on it.
    async fn attach_port(&mut self, port: Port) -> AttachedPort {
        if let Ok(engine) = self.replace_inherited_programs(&port).await {
            return self.attached_port(port, engine, None);
        }
        self.detach_port(&port).await;

        let mut warning = None;
        if port.wants_xdp {
            match self.attach_xdp(&port).await {
                Ok(()) => return self.attached_port(port, Engine::Xdp, None),
                Err(error) => warning = Some(format!("{} has no XDP: {error:#}", port.name)),
            }
            // Only the filter is removed. Any XDP program on the port is someone else's.
            let _ = Filter::port_behind_xdp(&port.name).detach();
        }
        if let Err(error) = self.programs.attach(Filter::port(&port.name)) {
            let warning = format!("{} has no fast path: {error:#}", port.name);
            return self.attached_port(port, Engine::UserSpace, Some(warning));
        }
        self.state.set_port(&port, false);
        self.attached_port(port, Engine::Tc, warning)
    }

    /// Describes a port to which the programs of `engine` have just been attached.
    fn attached_port(&self, port: Port, engine: Engine, warning: Option<String>) -> AttachedPort {
        let injector = Injector {
            tun: self.settings.tun.clone(),
            state: self.state,
            local_address: self.settings.local_address,
            port,
            via_xdp: engine == Engine::Xdp,
        };
        AttachedPort::new(injector, engine, warning)
    }

    /// Replaces a port's programs. Fails unless an earlier process has left the same kind there.
    async fn replace_inherited_programs(&mut self, port: &Port) -> Result<Engine> {
        if !port.wants_xdp {
            self.state.set_port(port, false);
            self.programs.replace(Filter::port(&port.name))?;
            return Ok(Engine::Tc);
        }
        let xdp_program = self.programs.load_xdp()?;
        self.state.set_port(port, true);
        self.programs.replace(Filter::port_behind_xdp(&port.name))?;
        programs::replace_xdp(&self.netlink, port.index, xdp_program).await?;
        Ok(Engine::Xdp)
    }

    /// Attaches the XDP program, and the tc filter behind it, to a port that has neither.
    async fn attach_xdp(&mut self, port: &Port) -> Result<()> {
        self.programs.attach(Filter::port_behind_xdp(&port.name))?;
        let xdp_program = self.programs.load_xdp()?;
        programs::attach_xdp(&self.netlink, port.index, xdp_program).await?;
        self.state.set_port(port, true);
        Ok(())
    }

    /// Stops the programs from using a port, and removes them from it.
    async fn detach_port(&mut self, port: &Port) {
        self.state.remove_port(port);
        detach::port(&self.netlink, &port.name, port.index).await;
    }
}

/// Returns the status of a fast path that is loaded but carries nothing.
fn user_space_status(cause: &str) -> EngineStatus {
    EngineStatus {
        engine: Engine::UserSpace,
        warnings: vec![format!("runs without the fast path: {cause}")],
    }
}
