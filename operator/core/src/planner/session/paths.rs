//! The paths that a session has at one time.

use baton_crds::{Address, GatewayName, Path, SessionStatus, Target, Teid};

use crate::{planner::path::hops::uplink_endpoint, topology::Pools};

/// A session's serving path, and the path of a prepared handover if there is one.
#[derive(Clone, Debug, PartialEq)]
pub struct SessionPaths {
    pub serving: Path,
    /// The handover's target. It is boxed, since few sessions have one.
    pub target: Option<Box<Target>>,
}

impl SessionPaths {
    /// The paths that a status shows.
    pub fn from_status(status: &SessionStatus) -> Self {
        Self {
            serving: status.serving.clone(),
            target: status.target.clone().map(Box::new),
        }
    }

    /// The serving path, and then the target's.
    pub fn iter(&self) -> impl Iterator<Item = &Path> {
        let target = self.target.as_ref().map(|target| &target.path);
        std::iter::once(&self.serving).chain(target)
    }

    /// Every TEID, with the gateway that receives on it. Those of shared hops come twice.
    pub fn tunnels(&self) -> Vec<(&GatewayName, Teid)> {
        let mut tunnels = Vec::new();
        for hop in self.iter().flat_map(|path| &path.hops) {
            if let Some(teid) = hop.downlink_teid {
                tunnels.push((&hop.gateway, teid));
            }
            tunnels.push((&hop.gateway, hop.uplink_teid));
        }
        if let Some(target) = &self.target {
            for hop in &target.forwarding_path {
                tunnels.push((&hop.gateway, hop.endpoint.teid));
            }
        }
        tunnels
    }

    /// Gives each hop its gateway's present address, which changes when a pod is replaced.
    pub fn update_addresses(&mut self, pools: &Pools) {
        update_path(&mut self.serving, pools);
        if let Some(target) = &mut self.target {
            update_path(&mut target.path, pools);
            for hop in &mut target.forwarding_path {
                update_address(&mut hop.endpoint.address, &hop.gateway, pools);
            }
            target.forwarding = target.forwarding_path.first().map(|hop| hop.endpoint);
        }
    }
}

fn update_path(path: &mut Path, pools: &Pools) {
    for hop in &mut path.hops {
        update_address(&mut hop.address, &hop.gateway, pools);
    }
    if let Some(first) = path.hops.first() {
        path.uplink = uplink_endpoint(first);
    }
}

fn update_address(address: &mut Address, gateway: &GatewayName, pools: &Pools) {
    if let Some(present) = pools.gateway(gateway).and_then(|gateway| gateway.address) {
        address.0 = present;
    }
}
