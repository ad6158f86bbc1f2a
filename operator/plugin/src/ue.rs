//! Reads from a UserEquipment what several verbs need to know of it.

use std::net::IpAddr;

use baton_crds::{Address, Released, SessionStatus, UserEquipment};

use crate::problem::Problem;

/// The UE's established sessions.
pub fn sessions(ue: &UserEquipment) -> &[SessionStatus] {
    match &ue.status {
        Some(status) => &status.sessions,
        None => &[],
    }
}

/// The UE's sessions that were released on purpose.
pub fn released_sessions(ue: &UserEquipment) -> &[Released] {
    match &ue.status {
        Some(status) => &status.released,
        None => &[],
    }
}

/// The state of the UE's attachment as the API spells it, or `Detached`.
pub fn state_name(ue: &UserEquipment) -> String {
    match &ue.spec.attachment {
        Some(attachment) => attachment.state.to_string(),
        None => "Detached".into(),
    }
}

/// Whether one of the UE's sessions has an address now, or has it as its static address.
pub fn has_address(ue: &UserEquipment, address: IpAddr) -> bool {
    let is_in_use = sessions(ue)
        .iter()
        .flat_map(|session| session.serving.prefixes())
        .any(|prefix| prefix.contains(&address));
    let mut specs = ue.spec.sessions.iter();
    is_in_use || specs.any(|session| session.ipv4 == Some(Address(address)))
}

/// Whether the operator has acted on the UE's latest edit and could not program it.
///
/// A UE in the middle of a procedure has not failed, and neither has a detached one.
pub fn has_failed(ue: &UserEquipment) -> bool {
    !ue.is_programmed() && Problem::of_object(ue).is_some_and(|problem| !problem.is_pending())
}
