//! A session's paths. Two paths share hops only from some gateway on to the anchor, so together
//! they form a tree, and no mix of old and new rules can make a loop.

use baton_crds::{Address, Endpoint, GatewayName, Hop, Path, Role, Target, Teid};

use crate::topology::Topology;

#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    pub serving: Path,
    /// Boxed, since few sessions have one.
    pub target: Option<Box<Target>>,
}

impl Layout {
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        [&self.serving]
            .into_iter()
            .chain(self.target.iter().map(|target| &target.path))
    }

    /// Every TEID, with the gateway that receives on it.
    pub fn tunnels(&self) -> impl Iterator<Item = (&GatewayName, Teid)> {
        let hops = self.paths().flat_map(|path| &path.hops);
        let forwarding = self
            .target
            .iter()
            .flat_map(|target| &target.forwarding_path);
        hops.flat_map(|hop| {
            hop.downlink_teid
                .into_iter()
                .chain([hop.uplink_teid])
                .map(|teid| (&hop.gateway, teid))
        })
        .chain(forwarding.map(|hop| (&hop.gateway, hop.endpoint.teid)))
    }

    /// Follows gateways that have come back at another address.
    pub fn readdress(&mut self, topology: &Topology) {
        let follow = |gateway: &GatewayName, address: &mut Address| {
            address.0 = topology
                .gateway(gateway)
                .and_then(|gateway| gateway.address)
                .unwrap_or(address.0);
        };
        let follow_path = |path: &mut Path| {
            path.hops
                .iter_mut()
                .for_each(|hop| follow(&hop.gateway, &mut hop.address));
            path.uplink = path.hops.first().map_or(path.uplink, uplink_of);
        };
        follow_path(&mut self.serving);
        if let Some(target) = &mut self.target {
            follow_path(&mut target.path);
            target
                .forwarding_path
                .iter_mut()
                .for_each(|hop| follow(&hop.gateway, &mut hop.endpoint.address));
            target.forwarding = target.forwarding_path.first().map(|hop| hop.endpoint);
        }
    }
}

pub fn uplink_of(hop: &Hop) -> Endpoint {
    Endpoint {
        address: hop.address,
        teid: hop.uplink_teid,
    }
}

pub fn downlink_of(hop: &Hop) -> Option<Endpoint> {
    Some(Endpoint {
        address: hop.address,
        teid: hop.downlink_teid?,
    })
}

pub fn has_foreign_anchor(path: &Path) -> bool {
    path.hops.last().is_some_and(|hop| hop.role != Role::Anchor)
}

/// How many of `path`'s hops come before it joins `other`. All of them, if it never does.
pub fn private_hops(path: &Path, other: &Path) -> usize {
    let shared = |hop: &Hop| {
        other
            .hops
            .iter()
            .any(|theirs| theirs.uplink_teid == hop.uplink_teid)
    };
    path.hops.iter().position(shared).unwrap_or(path.hops.len())
}
