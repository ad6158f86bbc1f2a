//! Which local network a session should be in, and what it reaches there.

use baton_crds::*;

use super::{SessionContext, World, choice::PathSelector};
use crate::{
    allocator::Allocator,
    topology::{Location, Part},
};

/// A local network that admits the UE.
pub struct Breakout<'a> {
    pub network: &'a Name,
    pub pool: &'a Name,
    /// Some subnet that may ever admit the UE is routed, so that no schedule or move of cell shifts a tunnel.
    pub routed: bool,
}

impl<'a> PathSelector<'a> {
    /// The candidates, best first.
    pub fn breakouts(&self, location: Location, allocator: &Allocator) -> Vec<Breakout<'a>> {
        let (topology, SessionContext { ue, .. }) = (self.world.topology, self.subject);
        let candidate = |network: &'a Name| {
            let enterprise = topology.local_networks.get(network)?;
            let best = *topology
                .admitting(network, location.station, ue, location, self.world.now)
                .first()?;
            let order = (
                topology.precedence(network, best, ue)?,
                // Load places a session; it does not move one.
                self.known
                    .iter()
                    .position(|path| path.local_network.as_ref() == Some(network))
                    .unwrap_or(usize::MAX),
                allocator.sessions_in(network),
                network,
            );
            let routed = enterprise
                .parts
                .iter()
                .any(|part| !part.segment.egress.nat && part.may_admit(ue));
            Some((
                order,
                Breakout {
                    network,
                    pool: &enterprise.object.spec.gateway_pool,
                    routed,
                },
            ))
        };
        let reached = topology
            .station(location)
            .into_iter()
            .flat_map(|station| &station.object.spec.local_networks);
        let mut candidates: Vec<_> = reached.filter_map(candidate).collect();
        candidates.sort_by_key(|(order, _)| *order);
        candidates
            .into_iter()
            .map(|(_, breakout)| breakout)
            .collect()
    }
}

/// What a path breaks out to for a UE at `location`. It is read from policy as it stands, so that
/// withdrawn access ends on old paths too.
pub fn admitted<'a>(
    path: &Path,
    location: Location,
    subject: SessionContext,
    world: World<'a>,
) -> Vec<&'a Part> {
    let admitting = |network| {
        world
            .topology
            .admitting(network, &path.base_station, subject.ue, location, world.now)
    };
    path.local_network.iter().flat_map(admitting).collect()
}
