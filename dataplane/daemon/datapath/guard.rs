//! Gathers the protected addresses from their sources, and words the conflicts as warnings.

use std::net::IpAddr;

use baton_gateway::{
    pipeline::Config,
    protection::{Conflict, ProtectedAddresses, Role},
};
use ipnet::IpNet;
use tokio::sync::watch;

use crate::{
    kernel::{HostState, MachineRoutes},
    operator_addresses::OperatorAddresses,
    tunnel_link::TunnelLink,
};

/// The most conflicts that get a warning each.
const MAX_WARNINGS: usize = 8;

/// The addresses that no rule may take, and what has been left out for their sake.
pub struct Guard {
    operator: watch::Receiver<OperatorAddresses>,
    /// The local address for GTP-U, and the one that peers send to.
    tunnel_addresses: [IpAddr; 2],
    /// The prefixes of the pipeline's peers.
    pub(super) peers: Vec<IpNet>,
    pub(super) protected: ProtectedAddresses,
    pub(super) warnings: Vec<String>,
}

impl Guard {
    pub fn new(operator: watch::Receiver<OperatorAddresses>, link: &TunnelLink) -> Self {
        Self {
            operator,
            tunnel_addresses: [link.bind_address, link.advertised_address],
            peers: Vec::new(),
            protected: ProtectedAddresses::default(),
            warnings: Vec::new(),
        }
    }

    /// Gathers the protected addresses again. Returns whether they have changed.
    pub(super) fn gather(
        &mut self,
        config: Option<&Config>,
        host: &HostState,
        routes: &MachineRoutes,
    ) -> bool {
        let operator = self.operator.borrow();
        let mut protected = ProtectedAddresses::default();
        protected.add(Role::Operator, operator.operators.iter().flatten().copied());
        protected.add(Role::Resolver, operator.resolvers.iter().copied());
        protected.add(Role::TunnelAddress, self.tunnel_addresses);
        protected.add(Role::OwnAddress, host.addresses.iter().copied());
        protected.add(Role::Router, routes.routers.iter().copied());
        protected.add(Role::Peer, self.peers.iter().copied());
        protected.add_machine_routes(routes.destinations.iter().copied());
        if let Some(config) = config {
            protected.add_config(config);
        }
        let has_changed = protected != self.protected;
        self.protected = protected;
        has_changed
    }

    /// Replaces the warnings, and logs those that are new.
    pub(super) fn report(&mut self, conflicts: &[Conflict]) {
        let named = conflicts.iter().take(MAX_WARNINGS);
        let mut warnings: Vec<String> = named.map(Conflict::to_string).collect();
        if conflicts.len() > MAX_WARNINGS {
            let others = conflicts.len() - MAX_WARNINGS;
            warnings.push(format!("leaves out addresses of {others} more prefixes"));
        }
        for warning in &warnings {
            if !self.warnings.contains(warning) {
                tracing::warn!("{warning}");
            }
        }
        self.warnings = warnings;
    }
}
