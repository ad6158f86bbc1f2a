//! The sessions that a UE has asked for, as far as its subscription allows them.
//!
//! `spec.sessions` is the subscription. A request in `attachment.sessions` selects one of those
//! sessions, and can narrow it but never widen it.

use std::borrow::Cow;

use baton_crds::{BitRate, BitRates, Reason, Session, SessionRequest, SessionType, UserEquipment};

use super::ue_state::UeState;
use crate::{family::Family, problem::Problem, topology::Topology};

/// The sessions to establish, in the order of the spec. With no requests, that is all of them.
pub fn granted_sessions<'a>(
    ue: &'a UserEquipment,
    state: &UeState,
    topology: &Topology,
    problems: &mut Vec<Problem>,
) -> Cow<'a, [Session]> {
    let subscribed = &ue.spec.sessions;
    let requests = match &ue.spec.attachment {
        Some(attachment) if !attachment.sessions.is_empty() => &attachment.sessions,
        _ => return Cow::Borrowed(subscribed),
    };
    for request in requests {
        if !subscribed.iter().any(|spec| spec.name == request.name) {
            let message = format!("spec.sessions has no session {}", request.name);
            problems.push(Problem::new(Reason::SessionNotFound, message).tolerated());
        }
    }
    let mut granted = Vec::new();
    for spec in subscribed {
        let Some(request) = requests.iter().find(|request| request.name == spec.name) else {
            continue;
        };
        match narrow(spec, request, state, topology) {
            Ok(session) => granted.push(session),
            Err(problem) => problems.push(problem),
        }
    }
    Cow::Owned(granted)
}

/// A subscribed session, narrowed to what a request asks for.
fn narrow(
    spec: &Session,
    request: &SessionRequest,
    state: &UeState,
    topology: &Topology,
) -> Result<Session, Problem> {
    let mut session = spec.clone();
    session.bearer_id = request.bearer_id.or(spec.bearer_id);
    session.reanchor_when_idle = spec.reanchor_when_idle.or(request.reanchor_when_idle);
    session.max_bit_rate = match (&spec.max_bit_rate, &request.max_bit_rate) {
        (Some(subscribed), Some(requested)) => Some(BitRates::new(
            lower_limit(subscribed.uplink, requested.uplink),
            lower_limit(subscribed.downlink, requested.downlink),
        )),
        (subscribed, requested) => subscribed.clone().or(requested.clone()),
    };
    if let Some(requested) = request.type_ {
        session.type_ = granted_type(spec, requested, state, topology)?;
        if session.type_ == SessionType::IPv6 {
            session.ipv4 = None;
        }
    }
    Ok(session)
}

/// The lower of two limits, where `None` is no limit.
fn lower_limit(one: Option<BitRate>, other: Option<BitRate>) -> Option<BitRate> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.min(other)),
        _ => one.or(other),
    }
}

/// The PDN type that a session gets: the families that are requested, subscribed and available.
fn granted_type(
    spec: &Session,
    requested: SessionType,
    state: &UeState,
    topology: &Topology,
) -> Result<SessionType, Problem> {
    let mut allowed = Family::in_type(spec.type_).to_vec();
    allowed.retain(|family| Family::in_type(requested).contains(family));

    // A session keeps the families that it has. Otherwise a new address pool of the other family
    // would change its type, and with that rebuild it.
    if let Some(path) = state.serving_path(&spec.name) {
        let held = path.prefixes();
        if let Some(type_) = type_with(&allowed, |family| family.find(&held).is_some()) {
            return Ok(type_);
        }
    }

    let pools = match topology.data_networks.get(&spec.data_network) {
        Some(network) => network.object.spec.address_pools.as_slice(),
        None => &[],
    };
    // A data network with no address pool gets its addresses from a foreign anchor.
    let available = type_with(&allowed, |family| {
        pools.is_empty() || pools.iter().any(|pool| Family::of(&pool.cidr.0) == family)
    });
    available.ok_or_else(|| {
        let message = format!(
            "session {} asks for {requested}, which its type or DataNetwork {} rules out",
            spec.name, spec.data_network
        );
        Problem::new(Reason::SessionTypeNotAllowed, message)
    })
}

/// The session type with those of the allowed families that pass a test, if any does.
fn type_with(allowed: &[Family], passes: impl Fn(Family) -> bool) -> Option<SessionType> {
    let has_ipv4 = allowed.contains(&Family::IPv4) && passes(Family::IPv4);
    let has_ipv6 = allowed.contains(&Family::IPv6) && passes(Family::IPv6);
    match (has_ipv4, has_ipv6) {
        (true, true) => Some(SessionType::IPv4v6),
        (true, false) => Some(SessionType::IPv4),
        (false, true) => Some(SessionType::IPv6),
        (false, false) => None,
    }
}
