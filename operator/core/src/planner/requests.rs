//! The sessions that a UE has asked for, as far as its subscription allows them.

use std::borrow::Cow;

use baton_crds::*;

use super::{UeState, World};
use crate::{problem::Problem, topology::Family};

/// In the order of the spec. With no requests, they are the spec's own.
pub fn granted<'a>(
    ue: &'a UserEquipment,
    state: &UeState,
    world: World,
    problems: &mut Vec<Problem>,
) -> Cow<'a, [Session]> {
    let Some(requests) = ue
        .spec
        .attachment
        .as_ref()
        .map(|a| &a.sessions)
        .filter(|list| !list.is_empty())
    else {
        return Cow::Borrowed(&ue.spec.sessions);
    };
    let unknown = requests.iter().filter(|request| {
        ue.spec
            .sessions
            .iter()
            .all(|spec| spec.name != request.name)
    });
    problems.extend(unknown.map(|request| {
        Problem::new(
            Reason::SessionNotFound,
            format!("spec.sessions has no session {}", request.name),
        )
        .tolerated()
    }));
    let narrowed = ue.spec.sessions.iter().filter_map(|spec| {
        let request = requests.iter().find(|request| request.name == spec.name)?;
        narrow(spec, request, state, world)
            .map_err(|problem| problems.push(problem))
            .ok()
    });
    narrowed.collect()
}

fn narrow(
    spec: &Session,
    request: &SessionRequest,
    state: &UeState,
    world: World,
) -> Result<Session, Problem> {
    let mut session = spec.clone();
    session.bearer_id = request.bearer_id.or(spec.bearer_id);
    session.reanchor_when_idle = spec.reanchor_when_idle.or(request.reanchor_when_idle);
    session.max_bit_rate = match (&spec.max_bit_rate, &request.max_bit_rate) {
        (Some(own), Some(asked)) => {
            let lower = |own: Option<BitRate>, asked| own.into_iter().chain(asked).min();
            Some(BitRates::new(
                lower(own.uplink, asked.uplink),
                lower(own.downlink, asked.downlink),
            ))
        }
        (own, asked) => own.clone().or(asked.clone()),
    };
    let Some(asked) = request.type_ else {
        return Ok(session);
    };

    let allowed = |family: &Family| {
        Family::needed(spec).contains(family) && Family::in_type(asked).contains(family)
    };
    let among = |is_there: &dyn Fn(Family) -> bool| match [Family::IPv4, Family::IPv6]
        .map(|f| allowed(&f) && is_there(f))
    {
        [true, true] => Some(SessionType::IPv4v6),
        [true, false] => Some(SessionType::IPv4),
        [false, true] => Some(SessionType::IPv6),
        [false, false] => None,
    };
    // What it holds comes first, or a new address pool of the other version would rebuild it.
    let held = state
        .sessions
        .get(&spec.name)
        .and_then(|state| state.committed.as_ref());
    let held = held
        .map(|layout| layout.serving.prefixes())
        .unwrap_or_default();
    let pools = world
        .topology
        .data_networks
        .get(&spec.data_network)
        .map(|n| &n.object.spec.address_pools[..]);
    let pools = pools.unwrap_or_default();
    let found = among(&|family| held.iter().any(|prefix| Family::of(prefix) == family)).or(among(
        &|family| pools.is_empty() || pools.iter().any(|pool| Family::of(&pool.cidr.0) == family),
    ));
    session.type_ = found.ok_or_else(|| {
        let message = format!(
            "session {} asks for {asked:?}, which its type or DataNetwork {} rules out",
            spec.name, spec.data_network
        );
        Problem::new(Reason::SessionTypeNotAllowed, message)
    })?;
    session.ipv4.take_if(|_| session.type_ == SessionType::IPv6);
    Ok(session)
}
