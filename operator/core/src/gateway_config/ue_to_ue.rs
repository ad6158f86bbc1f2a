//! The routes for traffic between UEs that are anchored at different gateways.
//!
//! Such a packet goes to its pool's default gateway, and from there along the links from default
//! gateway to default gateway. The last of those has a referral for each address that a sibling
//! anchors (see `planner::rules`), and passes the packet on to that sibling.

use std::{collections::BTreeMap, net::IpAddr};

use baton_crds::{GatewayName, Name};
use baton_proto as wire;

use crate::{
    allocator::FIRST_SESSION_TEID,
    digest::digest,
    health::Health,
    topology::{Pools, ResolvedDataNetwork},
};

/// A gateway's routes to each address pool of a data network, if that allows UE-to-UE traffic.
pub fn peering(
    network: &ResolvedDataNetwork,
    gateway: &GatewayName,
    pools: &Pools,
    health: &Health,
) -> Option<wire::Peering> {
    if !network.object.spec.ue_to_ue {
        return None;
    }
    let own_default = health.default_gateway(gateway.pool())?;
    let next_gateways = next_default_gateways(gateway.pool(), pools, health);
    let mut routes = Vec::new();
    for range in &network.ranges {
        let next = if gateway == own_default {
            next_gateways.get(&range.pool).copied()
        } else {
            Some(own_default)
        };
        if let Some(next) = next
            && next != gateway
            && let Some(via) = address_of(next, pools)
        {
            routes.push(wire::PeerRoute {
                prefix: range.cidr.to_string(),
                via: wire::encode_address(via),
            });
        }
    }
    Some(wire::Peering {
        teid: teid(network),
        routes,
    })
}

/// For each pool in reach of `start`, the default gateway of the first pool on the way there.
fn next_default_gateways<'a>(
    start: &str,
    pools: &'a Pools,
    health: &'a Health,
) -> BTreeMap<&'a Name, &'a GatewayName> {
    let reachable = pools.reachable_from(start, |from, to| is_passable(from, to, pools, health));
    let mut next = BTreeMap::new();
    for pool in reachable {
        if let Some(gateway) = health.default_gateway(&pool.first_step.0) {
            next.insert(pool.name, gateway);
        }
    }
    next
}

/// Whether one pool's default gateway can send to another's.
fn is_passable(from: &Name, to: &Name, pools: &Pools, health: &Health) -> bool {
    let Some(from) = health.default_gateway(&from.0) else {
        return false;
    };
    let Some(to) = health.default_gateway(&to.0) else {
        return false;
    };
    address_of(to, pools).is_some() && !health.is_cut(from, to)
}

fn address_of(gateway: &GatewayName, pools: &Pools) -> Option<IpAddr> {
    pools.gateway(gateway)?.address
}

/// The TEID on which every gateway receives a data network's UE-to-UE traffic.
///
/// It is as hard to guess as the object's UID, and the same under every operator.
fn teid(network: &ResolvedDataNetwork) -> u32 {
    let uid = network.object.metadata.uid.as_deref().unwrap_or_default();
    1 + digest(uid) % (FIRST_SESSION_TEID - 1)
}
