//! Where a session's uplink leaves under the continuity `SplitUplink`, or why it cannot leave early.

use baton_crds::{Continuity, GatewayName, NotSplitReason, Path};

use super::context::PathContext;
use crate::planner::data_off;

/// The gateway at which uplink leaves, or why that is the anchor after all.
pub type Split = Result<GatewayName, NotSplitReason>;

/// The split on a new route, if the session asks for one.
///
/// `serving` is the gateway that was picked in the pool of the UE's area, and `gateways` the route.
pub fn on_route(
    context: PathContext,
    serving: Option<&GatewayName>,
    gateways: &[GatewayName],
) -> Option<Split> {
    if context.continuity() != Continuity::SplitUplink {
        return None;
    }
    if data_off::forbids_split_uplink(context.session) {
        return Some(Err(NotSplitReason::ApplicationDetection));
    }
    if is_at_anchor(context, serving.map(GatewayName::pool), gateways.last()?) {
        return Some(Err(NotSplitReason::AtAnchor));
    }
    match serving {
        Some(serving) if gateways.contains(serving) => Some(Ok(serving.clone())),
        _ => Some(Err(NotSplitReason::ServingGatewayBypassed)),
    }
}

/// The split on a path whose gateways are pinned. A split can end on such a path, but not begin.
pub fn on_pinned_path(context: PathContext, path: &Path) -> Option<Split> {
    if context.continuity() != Continuity::SplitUplink {
        return None;
    }
    if data_off::forbids_split_uplink(context.session) {
        return Some(Err(NotSplitReason::ApplicationDetection));
    }
    if let Some(gateway) = &path.split_at {
        return Some(Ok(gateway.clone()));
    }
    let serving_pool = path.serving_pool.as_ref().map(|pool| pool.0.as_str());
    if is_at_anchor(context, serving_pool, &path.hops.last()?.gateway) {
        return Some(Err(NotSplitReason::AtAnchor));
    }
    Some(Err(NotSplitReason::UplinkEndpointFixed))
}

/// Whether the pool that serves the UE's area is that of its anchor.
fn is_at_anchor(context: PathContext, serving_pool: Option<&str>, last: &GatewayName) -> bool {
    context.session.foreign_anchor().is_none() && serving_pool == Some(last.pool())
}

/// Shows a split, or the reason against it, in a path.
pub fn set(path: &mut Path, split: Option<Split>) {
    path.split_at = None;
    path.not_split_because = None;
    match split {
        Some(Ok(gateway)) => path.split_at = Some(gateway),
        Some(Err(reason)) => path.not_split_because = Some(reason),
        None => {}
    }
}
