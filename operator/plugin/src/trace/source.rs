//! Picks the session and the address from which a UE would send a traced packet.

use std::net::{IpAddr, Ipv6Addr};

use baton_crds::{Path, SessionStatus, SessionType, UserEquipment};

use crate::{
    output::comma_list,
    ue::{released_sessions, sessions},
};

/// The interface identifier that completes a UE's /64. A real UE chooses its own.
const INTERFACE_ID: u128 = 2;

/// Where a traced packet comes from.
pub struct Source<'a> {
    pub session: &'a SessionStatus,
    pub address: IpAddr,
}

/// Picks the named session, or else the first one with an address of the destination's IP version.
pub fn choose_source<'a>(
    ue: &'a UserEquipment,
    session_name: Option<&str>,
    destination: IpAddr,
) -> Option<Source<'a>> {
    for session in sessions(ue) {
        if session_name.is_some_and(|name| session.name.0 != name) {
            continue;
        }
        let Some(address) = source_address(&session.serving, destination) else {
            continue;
        };
        // A phone whose usual session is released does not send on the next one instead.
        if session_name.is_none() && follows_released_session(ue, session, destination) {
            return None;
        }
        return Some(Source { session, address });
    }
    None
}

/// The UE's address on a path that has the destination's IP version.
pub fn source_address(path: &Path, destination: IpAddr) -> Option<IpAddr> {
    if destination.is_ipv4() {
        return Some(path.ipv4?.0);
    }
    let IpAddr::V6(prefix) = path.ipv6?.0.addr() else {
        return None;
    };
    Some(Ipv6Addr::from_bits(prefix.to_bits() | INTERFACE_ID).into())
}

/// Whether an earlier session in the UE's spec would carry the packet, had it not been released.
fn follows_released_session(
    ue: &UserEquipment,
    session: &SessionStatus,
    destination: IpAddr,
) -> bool {
    let unsuitable_type = match destination {
        IpAddr::V4(_) => SessionType::IPv6,
        IpAddr::V6(_) => SessionType::IPv4,
    };
    for earlier in &ue.spec.sessions {
        if earlier.name == session.name {
            break;
        }
        let is_released = released_sessions(ue)
            .iter()
            .any(|released| released.name == earlier.name);
        if is_released && earlier.type_ != unsuitable_type {
            return true;
        }
    }
    false
}

/// Says in a sentence why [`choose_source`] has found nothing.
pub fn why_no_session(ue: &UserEquipment, destination: IpAddr) -> String {
    if ue.spec.attachment.is_none() {
        return "The UE is detached.".into();
    }
    let released = released_sessions(ue);
    if !released.is_empty() {
        let clauses = released
            .iter()
            .map(|session| format!("{} is released for {}", session.name, session.reason));
        return format!("The session {}.", comma_list(clauses));
    }
    let version = if destination.is_ipv4() { 4 } else { 6 };
    format!("The UE has no session with an IPv{version} address.")
}
