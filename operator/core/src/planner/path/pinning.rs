//! Pins a session to its gateways and TEIDs, while the base station cannot be told of new ones.
//!
//! A new path usually has a new uplink endpoint (the S1-U or N3 F-TEID). The signalling side says in
//! `attachment.uplinkChanges` when it can pass one on. In between, only the policy on the path
//! follows the UE.

use baton_crds::{Path, Role, State, UplinkChanges};

use super::{
    context::{Anchoring, PathContext},
    hops::has_cut_link,
    local_network,
    route::routes,
    split_uplink,
};
use crate::{allocator::Allocator, topology::Location};

/// The path in use with the policy of `location`, unless the path may change or must change.
pub fn pinned_path(
    context: PathContext,
    location: Location,
    anchoring: Anchoring,
    allocator: &Allocator,
) -> Option<Path> {
    let changes = context.session.attachment.uplink_changes?;
    let current = context.current_path()?;
    if changes == UplinkChanges::OnMove && is_moving_or_waking(context, current, location) {
        return None;
    }
    if !is_usable(context, current) {
        return None;
    }
    if should_rebuild(context, current, location, anchoring, allocator) {
        return None;
    }
    Some(with_policy_of(
        context,
        current.clone(),
        location,
        allocator,
    ))
}

/// Whether the UE is in a procedure in which the base station is told the uplink endpoint.
///
/// A path that is idle only because of a lost tunnel is not waking.
fn is_moving_or_waking(context: PathContext, current: &Path, location: Location) -> bool {
    let is_moving = Location::from(current) != location;
    let is_waking = current.idle && context.lost_tunnel.is_none();
    context.session.attachment.state == State::Connected && (is_moving || is_waking)
}

/// Whether the session can stay on a path's gateways.
///
/// A connected UE stays on a draining gateway until that is evacuated, since leaving would cost it
/// its session. An idle UE leaves at once.
fn is_usable(context: PathContext, path: &Path) -> bool {
    let health = context.session.inputs.health;
    let is_connected = context.session.attachment.state == State::Connected;
    for hop in &path.hops {
        let Some(gateway) = health.gateway(&hop.gateway) else {
            return false;
        };
        let still_forwards = !gateway.is_down() && !gateway.evacuating;
        let can_stay = gateway.is_serving() || (is_connected && still_forwards);
        if !can_stay {
            return false;
        }
    }
    !has_cut_link(path, health)
}

/// Whether the session asks to be re-anchored, and a better path is worth setting it up again.
fn should_rebuild(
    context: PathContext,
    current: &Path,
    location: Location,
    anchoring: Anchoring,
    allocator: &Allocator,
) -> bool {
    let session = context.session;
    let while_idle = context.reanchors_while_idle();
    if anchoring == Anchoring::Keep && !while_idle {
        return false;
    }
    let routes = routes(context, location, Anchoring::Reanchor, allocator);
    let Some(best) = routes.into_iter().find_map(Result::ok) else {
        return false;
    };
    // Once the switch has begun, the new address is among those that the session holds.
    let gets_new_address =
        best.prefixes != current.prefixes() && session.foreign_anchor().is_none();
    if gets_new_address {
        return true;
    }
    // An endpoint that never changes has no other chance to get a shorter path.
    let never_changes = session.attachment.uplink_changes == Some(UplinkChanges::Never);
    let current_gateways = current.hops.iter().map(|hop| &hop.gateway);
    while_idle && never_changes && current_gateways.ne(&best.gateways)
}

/// Updates all of a path that can change without new tunnels.
fn with_policy_of(
    context: PathContext,
    mut path: Path,
    location: Location,
    allocator: &Allocator,
) -> Path {
    let session = context.session;
    // Only a local network that the first gateway stands in front of can be reached.
    let first = &mut path.hops[0];
    let is_default = session.inputs.health.is_default(&first.gateway);
    let mut candidates = local_network::candidates(context, location, allocator).into_iter();
    let network = candidates.find(|network| {
        network.pool.0 == first.gateway.pool() && (is_default || !network.needs_default_gateway)
    });
    path.local_network = network.map(|network| network.name.clone());
    if first.role != Role::Anchor {
        first.role = match path.local_network {
            Some(_) => Role::Local,
            None => Role::Relay,
        };
    }
    if Location::from(&path) != location {
        let serving = session.inputs.topology.serving_pools(location);
        path.serving_pool = serving.unwrap_or_default().first().cloned();
    }
    let split = split_uplink::on_pinned_path(context, &path);
    split_uplink::set(&mut path, split);
    path.foreign_uplink = session.foreign_anchor().and_then(|foreign| foreign.uplink);
    path
}
