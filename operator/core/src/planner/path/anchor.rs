//! Chooses a session's anchor: the PGW-U in 4G, and the PDU session anchor UPF in 5G.

use baton_crds::{GatewayName, Name, Reason, State};
use ipnet::IpNet;

use super::{
    context::{Anchoring, PathContext},
    gateways::{Eligible, GatewayPicker},
};
use crate::{family::Family, planner::context::SessionContext, problem::Problem};

/// The pool that anchors a session.
pub struct AnchorPool<'a> {
    pub name: &'a Name,
    /// The addresses that the session already has there.
    pub prefixes: Vec<IpNet>,
    pub basis: AnchorBasis,
}

/// Why a pool anchors a session.
#[derive(Clone, Copy, PartialEq)]
pub enum AnchorBasis {
    /// The session's static address lies in one of the pool's ranges.
    StaticAddress,
    /// The session already has an address from the pool.
    HeldAddress,
    /// The pool serves the UE's location, and has addresses for the session.
    ServingPool,
    /// The serving pool has no addresses for the session, and this is the nearest that has.
    NearestWithAddresses,
}

/// Whether a gateway pool can give a session its addresses.
pub enum AddressSupply<'a> {
    /// The pool has a usable range in each family that the session needs.
    Available,
    /// The data network declares a range for the pool, which has this problem.
    Broken(&'a Problem),
    Absent,
}

/// Which gateway of its pool anchors a new session.
#[derive(Clone, Copy, PartialEq)]
pub enum AnchorGatewayRule {
    /// Egress is routed, and routers outside know only the pool's default gateway.
    DefaultGateway,
    LeastLoaded,
}

/// Whether a gateway pool has addresses for a session in its data network.
pub fn address_supply<'a>(session: SessionContext<'a>, pool: &Name) -> AddressSupply<'a> {
    let network = session.data_network();
    let mut families = Family::in_type(session.spec.type_).iter();
    if families.all(|family| network.ranges_of(&pool.0, *family).next().is_some()) {
        return AddressSupply::Available;
    }
    match network.unusable.iter().find(|range| range.pool == *pool) {
        Some(range) => AddressSupply::Broken(&range.problem),
        None => AddressSupply::Absent,
    }
}

/// Whether a gateway pool has a usable range in each family that a session needs.
pub fn has_addresses(session: SessionContext, pool: &Name) -> bool {
    matches!(address_supply(session, pool), AddressSupply::Available)
}

/// The pool that should anchor a session which keeps any address that it has.
pub fn choose_anchor_pool<'a>(
    context: PathContext<'a>,
    serving_pool: &Name,
) -> Result<AnchorPool<'a>, Problem> {
    choose_pool(context, serving_pool, Anchoring::Keep)
}

/// The pool that should anchor a session while `serving_pool` serves its UE.
pub fn choose_pool<'a>(
    context: PathContext<'a>,
    serving_pool: &Name,
    anchoring: Anchoring,
) -> Result<AnchorPool<'a>, Problem> {
    let session = context.session;
    let mut held = held_addresses(context);
    if let Some(address) = session.spec.ipv4 {
        let basis = AnchorBasis::StaticAddress;
        if let Some(held) = held.next() {
            return Ok(AnchorPool { basis, ..held });
        }
        return pool_holding(session, vec![address.0.into()], basis).ok_or_else(|| {
            // The plugin's `plan` picks the field to blame by this message's first word.
            let network = &session.spec.data_network;
            let message = format!(
                "static address {address} is in no usable address pool of DataNetwork {network}"
            );
            Problem::new(Reason::NoAddressPool, message)
        });
    }
    if anchoring == Anchoring::Keep
        && let Some(held) = held.next()
    {
        return Ok(held);
    }
    let nearest = nearest_with_addresses(session, serving_pool)?;
    // Re-anchoring in a pool that the session already uses need not change its address.
    Ok(held
        .find(|held| held.name == nearest.name)
        .unwrap_or(nearest))
}

/// The pools whose addresses the session's paths have, that of the path in use first.
fn held_addresses(context: PathContext<'_>) -> impl Iterator<Item = AnchorPool<'_>> {
    let paths = context.existing_paths.iter();
    paths.filter_map(move |path| {
        pool_holding(context.session, path.prefixes(), AnchorBasis::HeldAddress)
    })
}

/// The pool that has the first of these addresses in one of its usable ranges.
fn pool_holding(
    session: SessionContext<'_>,
    prefixes: Vec<IpNet>,
    basis: AnchorBasis,
) -> Option<AnchorPool<'_>> {
    let name = session.data_network().pool_of(prefixes.first()?.addr())?;
    Some(AnchorPool {
        name,
        prefixes,
        basis,
    })
}

/// The serving pool if it has addresses for the session, or else the nearest pool that has.
fn nearest_with_addresses<'a>(
    session: SessionContext<'a>,
    serving_pool: &Name,
) -> Result<AnchorPool<'a>, Problem> {
    // An address pool that was meant for this area must be mended, and is not worked around.
    if let AddressSupply::Broken(problem) = address_supply(session, serving_pool) {
        return Err(no_address_pool(session, serving_pool, Some(problem)));
    }
    let pools = &session.inputs.topology.pools;
    let Some(name) = pools.nearest(&serving_pool.0, |pool| has_addresses(session, pool)) else {
        let first_unusable = session.data_network().unusable.first();
        let cause = first_unusable.map(|range| &range.problem);
        return Err(no_address_pool(session, serving_pool, cause));
    };
    let basis = if name == serving_pool {
        AnchorBasis::ServingPool
    } else {
        AnchorBasis::NearestWithAddresses
    };
    Ok(AnchorPool {
        name,
        prefixes: Vec::new(),
        basis,
    })
}

fn no_address_pool(session: SessionContext, pool: &Name, cause: Option<&Problem>) -> Problem {
    let mut message = format!(
        "DataNetwork {} has no usable {} address pool within reach of GatewayPool {pool}",
        session.spec.data_network, session.spec.type_
    );
    if let Some(cause) = cause {
        message = format!("{message}: {}", cause.message);
    }
    Problem::new(Reason::NoAddressPool, message)
}

/// Which gateway of a pool is to anchor a session.
pub fn anchor_gateway_rule(session: SessionContext) -> AnchorGatewayRule {
    if session.foreign_anchor().is_none() && session.data_network().is_routed() {
        AnchorGatewayRule::DefaultGateway
    } else {
        AnchorGatewayRule::LeastLoaded
    }
}

/// The last gateway of a session's path, in this pool.
///
/// With NAT, a change of anchor breaks the UE's connections. So a session leaves its anchor only
/// when that is evacuated, or when it drains and the UE is quiet.
pub fn choose_gateway<'a>(
    context: PathContext<'a>,
    picker: &GatewayPicker<'a>,
    pool: &str,
) -> Result<&'a GatewayName, Problem> {
    if anchor_gateway_rule(context.session) == AnchorGatewayRule::DefaultGateway {
        return picker.pick(pool, Eligible::DefaultGateway);
    }
    for path in context.existing_paths {
        let Some(kept) = path.hops.last().map(|hop| &hop.gateway) else {
            continue;
        };
        let Some(health) = picker.health.gateway(kept) else {
            continue;
        };
        if kept.pool() != pool {
            continue;
        }
        let should_leave = health.evacuating || (health.is_draining() && is_quiet(context.session));
        if should_leave && let Ok(sibling) = picker.pick(pool, Eligible::Any) {
            return Ok(sibling);
        }
        if health.is_down() {
            return Err(Problem::gateway_unreachable(kept));
        }
        return Ok(kept);
    }
    picker.pick(pool, Eligible::Any)
}

/// Whether a session can change its anchor with nobody noticing.
///
/// A UE that is being paged has downlink buffered at the anchor, which would stay behind. A foreign
/// anchor would have to be told of the new endpoint.
fn is_quiet(session: SessionContext) -> bool {
    let is_paged = session.ue.status.as_ref().is_some_and(|it| it.paging);
    session.attachment.state != State::Connected && !is_paged && session.foreign_anchor().is_none()
}
