//! Keeping a session's uplink endpoint, where the signalling side could not pass a new one on.

use baton_crds::*;

use super::{choice::PathSelector, policy};
use crate::{allocator::Allocator, topology::Location};

impl PathSelector<'_> {
    /// Whether to look for a shorter path now that the UE is idle, even at the cost of its address.
    pub fn reanchors_when_idle(&self) -> bool {
        let is_wanted = self
            .subject
            .spec
            .reanchor_when_idle
            .unwrap_or(self.network.object.spec.reanchor_when_idle);
        is_wanted && self.subject.attachment.state == State::Idle
    }

    /// The gateways and TEIDs in use, with the policy of `location`. Absent if the path may change, or must.
    pub fn held_path(
        &self,
        location: Location,
        reanchor: bool,
        allocator: &Allocator,
    ) -> Option<Path> {
        let (attachment, topology) = (self.subject.attachment, self.world.topology);
        let (changes, current) = (attachment.uplink_changes?, *self.known.first()?);
        let (has_moved, is_connected) = (
            Location::from(current) != location,
            attachment.state == State::Connected,
        );
        let is_asked = is_connected && (has_moved || (current.idle && self.lost.is_none()));
        let is_fit = |hop: &Hop| {
            topology
                .gateway(&hop.gateway)
                .map(|gateway| gateway.standing)
                .is_some_and(|standing| {
                    standing.is_serving()
                        || (is_connected && !standing.is_down() && !standing.relieved)
                })
        };
        let is_cut = current
            .hops
            .windows(2)
            .any(|pair| topology.is_cut(&pair[0].gateway, &pair[1].gateway));
        if (changes == UplinkChanges::OnMove && is_asked)
            || is_cut
            || !current.hops.iter().all(is_fit)
        {
            return None;
        }
        let when_idle = self.reanchors_when_idle();
        if reanchor || when_idle {
            let best = self
                .routes(location, true, allocator)
                .into_iter()
                .flatten()
                .next();
            let is_other =
                |gateways: &[GatewayName]| current.hops.iter().map(|hop| &hop.gateway).ne(gateways);
            if best.is_some_and(|best| {
                (best.prefixes.is_empty() && self.foreign().is_none())
                    || (when_idle && changes == UplinkChanges::Never && is_other(&best.gateways))
            }) {
                return None;
            }
        }

        let mut path = current.clone();
        let first = &mut path.hops[0];
        let default = topology.pool(first.gateway.pool()).ok()?.default_gateway();
        let is_default = default.is_some_and(|default| default.name == first.gateway);
        let mut breakouts = self.breakouts(location, allocator).into_iter();
        path.local_network = breakouts
            .find(|breakout| {
                breakout.pool.0 == first.gateway.pool() && (is_default || !breakout.routed)
            })
            .map(|breakout| breakout.network.clone());
        if first.role != Role::Anchor {
            first.role = if path.local_network.is_some() {
                Role::Local
            } else {
                Role::Relay
            };
        }
        if has_moved {
            path.serving_pool = topology
                .serving_pools(location)
                .ok()
                .and_then(|pools| pools.first().cloned());
        }
        let splits = self.continuity() == Continuity::SplitUplink
            && !policy::forbids_split(self.subject, self.network);
        path.split_at.take_if(|_| !splits);
        path.foreign_uplink = self.foreign().and_then(|foreign| foreign.uplink);
        Some(path)
    }
}
