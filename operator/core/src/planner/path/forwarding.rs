//! The indirect forwarding tunnel of a prepared handover (TS 23.401 5.5.1.2, TS 23.502 4.9.1.3).
//!
//! The source base station sends the downlink that it can no longer deliver into this tunnel. The
//! tunnel goes up the old path to where the two paths join, and then down the new one. The End
//! Marker takes the same way, behind the last uplink on the old path, so it orders both directions.

use baton_crds::{Address, Endpoint, ForwardingHop, GatewayName, Path, Target};

use super::hops::{unshared_hops, without_loops};
use crate::{allocator::Allocator, planner::context::SessionContext};

/// Adds a forwarding tunnel to the path at a handover's target.
///
/// If one of `existing_targets` has a tunnel through the same gateways, its TEIDs are kept.
pub fn with_forwarding_tunnel(
    session: SessionContext,
    path: Path,
    serving: &Path,
    existing_targets: &[&Target],
    allocator: &mut Allocator,
) -> Target {
    let gateways = forwarding_gateways(serving, &path);
    let reusable = existing_targets.iter().find(|target| {
        let theirs = target.forwarding_path.iter().map(|hop| &hop.gateway);
        let ours = gateways.iter().map(|(gateway, _)| *gateway);
        target.path.base_station == path.base_station && theirs.eq(ours)
    });
    let mut forwarding_path = Vec::new();
    if let Some(target) = reusable {
        forwarding_path.clone_from(&target.forwarding_path);
    } else {
        for (gateway, address) in gateways {
            let teid = allocator.allocate_teid(session.id);
            forwarding_path.push(ForwardingHop {
                gateway: gateway.clone(),
                endpoint: Endpoint { address, teid },
            });
        }
    }
    Target {
        forwarding: forwarding_path.first().map(|hop| hop.endpoint),
        forwarding_downlink: forwarding_downlink(session, &path),
        forwarding_path,
        path,
    }
}

/// The gateways that forwarded downlink crosses. There are none if the paths share no hop.
fn forwarding_gateways<'a>(source: &'a Path, target: &'a Path) -> Vec<(&'a GatewayName, Address)> {
    let junction = unshared_hops(source, target);
    let Some(up) = source.hops.get(..=junction) else {
        return Vec::new();
    };
    let down = target.hops[..unshared_hops(target, source)].iter().rev();
    without_loops(up.iter().chain(down).map(|hop| (&hop.gateway, hop.address)))
}

/// Where the base station at the end of a path receives forwarded downlink, once it has said so.
pub fn forwarding_downlink(session: SessionContext, path: &Path) -> Option<Endpoint> {
    let attachment = session.attachment;
    let tunnel = attachment.tunnel(&session.spec.name, &path.base_station)?;
    Some(Endpoint {
        address: path.downlink?.address,
        teid: tunnel.forwarding_teid.unwrap_or(tunnel.teid),
    })
}
