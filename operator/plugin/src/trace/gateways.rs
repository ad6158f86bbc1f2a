//! The control domain's gateways, as their pools' status shows them.

use std::net::IpAddr;

use baton_crds::{GatewayPool, GatewayStatus};

/// Every gateway that has a status.
pub struct Gateways(Vec<GatewayStatus>);

impl Gateways {
    pub fn new(pools: Vec<GatewayPool>) -> Self {
        let statuses = pools.into_iter().filter_map(|pool| pool.status);
        Self(statuses.flat_map(|status| status.gateways).collect())
    }

    /// The gateway that has this GTP-U address.
    pub fn at(&self, address: IpAddr) -> Option<&GatewayStatus> {
        let mut gateways = self.0.iter();
        gateways.find(|gateway| gateway.address.is_some_and(|own| own.0 == address))
    }

    /// The gateway that has this name.
    pub fn named(&self, name: &str) -> Option<&GatewayStatus> {
        self.0.iter().find(|gateway| gateway.name.0 == name)
    }
}
