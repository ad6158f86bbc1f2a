//! Turns a route into a path, by giving it the UE's addresses and each hop's TEIDs.

use baton_crds::{Address, Cidr, GatewayName, Hop, Path, Reason, Role};
use ipnet::IpNet;

use super::{context::PathContext, hops::uplink_endpoint, route::Route, split_uplink};
use crate::{
    allocator::Allocator, family::Family, planner::context::SessionContext, problem::Problem,
};

/// The path along a route. The fields that describe its radio end are left at their defaults.
pub fn allocate_tunnels(
    context: PathContext,
    route: &Route,
    allocator: &mut Allocator,
) -> Result<Path, Problem> {
    let session = context.session;
    let prefixes = ue_addresses(session, route, allocator)?;
    for prefix in &prefixes {
        check_address_is_free(session, *prefix, route, allocator)?;
    }

    let reused = reusable_hops(context, route, &prefixes);
    let new_hops = route.gateways.len() - reused.len();
    let mut hops = Vec::new();
    for (index, gateway) in route.gateways[..new_hops].iter().enumerate() {
        hops.push(new_hop(
            session,
            gateway,
            role(session, route, index),
            allocator,
        )?);
    }
    for hop in reused {
        let role = role(session, route, hops.len());
        hops.push(Hop {
            role,
            ..hop.clone()
        });
    }
    let mut path = Path {
        ipv4: Family::IPv4.find(&prefixes).map(|it| Address(it.addr())),
        ipv6: Family::IPv6.find(&prefixes).map(Cidr),
        serving_pool: route.serving_pool.clone(),
        uplink: uplink_endpoint(&hops[0]),
        local_network: route.local_network.clone(),
        foreign_uplink: session.foreign_anchor().and_then(|foreign| foreign.uplink),
        hops,
        ..Path::default()
    };
    split_uplink::set(&mut path, route.split.clone());
    Ok(path)
}

/// The UE's addresses on a route: a foreign anchor's, those that it has there, or new ones.
fn ue_addresses(
    session: SessionContext,
    route: &Route,
    allocator: &mut Allocator,
) -> Result<Vec<IpNet>, Problem> {
    let mut prefixes = Vec::new();
    if let Some(foreign) = session.foreign_anchor() {
        prefixes.extend(foreign.ipv4.map(|address| IpNet::from(address.0)));
        prefixes.extend(foreign.ipv6.map(|prefix| prefix.0));
        return Ok(prefixes);
    }
    for family in Family::in_type(session.spec.type_) {
        match family.find(&route.prefixes) {
            Some(held) => prefixes.push(held),
            None => prefixes.push(allocate_address(session, route, *family, allocator)?),
        }
    }
    Ok(prefixes)
}

fn allocate_address(
    session: SessionContext,
    route: &Route,
    family: Family,
    allocator: &mut Allocator,
) -> Result<IpNet, Problem> {
    let pool = route.gateways.last().map_or("", GatewayName::pool);
    for range in session.data_network().ranges_of(pool, family) {
        if let Some(address) = allocator.allocate_address(session.id, range) {
            return Ok(address);
        }
    }
    let network = &session.spec.data_network;
    let message =
        format!("DataNetwork {network} has no free {family} address for GatewayPool {pool}");
    Err(Problem::new(Reason::AddressPoolExhausted, message))
}

/// Checks that no other session has an address, and that a foreign anchor has not given out a
/// host's address, whose traffic the UE would then receive.
fn check_address_is_free(
    session: SessionContext,
    prefix: IpNet,
    route: &Route,
    allocator: &Allocator,
) -> Result<(), Problem> {
    let address = prefix.addr();
    if let Some(holder) = allocator.other_holder(prefix, session.id) {
        let ue = &holder.ue;
        let message =
            format!("{address} is in use by UserEquipment {ue}, or resting after that use");
        return Err(Problem::new(Reason::DuplicateAddress, message));
    }
    if session.foreign_anchor().is_none() {
        return Ok(());
    }
    let topology = session.inputs.topology;
    let mut gateways = route.gateways.iter();
    if gateways.any(|gateway| topology.is_behind_pool(&prefix, gateway.pool()))
        || topology.tunnel_addresses().any(|end| prefix.contains(&end))
    {
        let message = format!(
            "the foreign anchor gave {address}, which is a gateway's, a base station's or a subnet's"
        );
        return Err(Problem::new(Reason::DuplicateAddress, message));
    }
    Ok(())
}

/// The longest run of hops, ending at the anchor, that one of the session's paths has in common
/// with a route. Among equals, that of the path in use is taken.
///
/// Only such a run is reused. So a session's paths form a tree with the anchor at its root, and no
/// mix of old and new rules can send a packet in a loop.
fn reusable_hops<'a>(context: PathContext<'a>, route: &Route, prefixes: &[IpNet]) -> &'a [Hop] {
    // A foreign anchor may give the address after the hops exist. Any other new address means
    // that the session is being rebuilt.
    let is_foreign = context.session.foreign_anchor().is_some();
    let mut longest: &[Hop] = &[];
    for path in context.existing_paths {
        if !is_foreign && path.prefixes() != prefixes {
            continue;
        }
        let from_anchor = path.hops.iter().rev().zip(route.gateways.iter().rev());
        let common = from_anchor
            .take_while(|(hop, gateway)| hop.gateway == **gateway)
            .count();
        if common > longest.len() {
            longest = &path.hops[path.hops.len() - common..];
        }
    }
    longest
}

/// The role of the gateway at this position of a route.
fn role(session: SessionContext, route: &Route, index: usize) -> Role {
    let is_last = index + 1 == route.gateways.len();
    if is_last && session.foreign_anchor().is_none() {
        Role::Anchor
    } else if index == 0 && route.local_network.is_some() {
        Role::Local
    } else {
        Role::Relay
    }
}

/// A hop with new TEIDs. An anchor gets its downlink untunnelled, so it has no TEID for that.
fn new_hop(
    session: SessionContext,
    gateway: &GatewayName,
    role: Role,
    allocator: &mut Allocator,
) -> Result<Hop, Problem> {
    let member = session.inputs.topology.pools.gateway(gateway);
    let Some(address) = member.and_then(|member| member.address) else {
        return Err(Problem::gateway_not_ready(gateway));
    };
    let mut hop = Hop {
        gateway: gateway.clone(),
        role,
        address: Address(address),
        uplink_teid: allocator.allocate_teid(session.id),
        downlink_teid: None,
    };
    if role != Role::Anchor {
        hop.downlink_teid = Some(allocator.allocate_teid(session.id));
    }
    Ok(hop)
}
