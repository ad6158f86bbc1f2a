//! Interworking between 5GS and EPS (TS 23.501 5.17.2): which sessions move with the UE to the
//! other system, and which are left behind.

use std::{collections::BTreeSet, ops::RangeInclusive};

use baton_crds::{
    Interworking, Name, Path, ReleaseReason, Session, SessionStatus, State, System, SystemEntry,
    TransferProcedure, TransferReason, Transferability, UserEquipment,
};

use super::state::SessionState;
use crate::planner::context::SessionContext;

/// The EPS bearer IDs that can be assigned (TS 24.007 11.2.3.1.5).
const BEARER_IDS: RangeInclusive<u8> = 5..=15;
/// The SSC mode of a session that names none.
const DEFAULT_SSC_MODE: u8 = 1;

/// What a move to some base station means for a session.
#[derive(Clone, Copy, PartialEq)]
pub enum TransferVerdict {
    /// The base station is in the session's system, or the session has no path yet.
    SameSystem,
    /// The session moves to the other system.
    Transfers,
    /// The session will move to the other system, once the UE asks for it in a handover attach.
    AwaitsRequest,
    /// The session cannot move, and is to be released.
    Ends(ReleaseReason),
}

/// What a move of the UE to a base station means for a session.
pub fn transfer_verdict(
    state: &SessionState,
    session: SessionContext,
    base_station: &Name,
) -> TransferVerdict {
    let Some(system) = other_system_at(state, session, base_station) else {
        return TransferVerdict::SameSystem;
    };
    let name = &session.spec.name;
    let transfer = session.attachment.transfer.as_ref();
    let transfer = transfer.filter(|transfer| transfer.system == system);
    if transfer.is_some_and(|transfer| transfer.left_behind.contains(name)) {
        return TransferVerdict::Ends(ReleaseReason::LeftBehind);
    }
    if let Some(decided) = &state.transferability
        && !decided.transferable
    {
        return TransferVerdict::Ends(ReleaseReason::NotTransferable);
    }
    let must_be_requested = session.ue.spec.transfer_by == Some(TransferProcedure::HandoverAttach);
    let is_requested = transfer.is_some_and(|transfer| transfer.requested.contains(name));
    if must_be_requested && !is_requested {
        return TransferVerdict::AwaitsRequest;
    }
    TransferVerdict::Transfers
}

/// The system of a base station, if a move there would take the session out of its own.
fn other_system_at(
    state: &SessionState,
    session: SessionContext,
    base_station: &Name,
) -> Option<System> {
    // Neither a suspended session nor one in another control domain follows its UE.
    if session.attachment.state == State::Suspended || session.has_foreign_relay() {
        return None;
    }
    let path = state.serving_path()?;
    let station = session.inputs.topology.base_stations.get(base_station)?;
    let system = station.object.spec.system;
    if path.base_station == *base_station || path.system() == system {
        return None;
    }
    Some(system)
}

/// Whether a session may get a path to a base station. If not, it keeps the path that it has.
pub fn may_move_to(state: &SessionState, session: SessionContext, base_station: &Name) -> bool {
    matches!(
        transfer_verdict(state, session, base_station),
        TransferVerdict::SameSystem | TransferVerdict::Transfers
    )
}

/// Why a session that was released in a change of system stays released, if it does.
///
/// Such a session is established again after it has been listed in `transfer.leftBehind` and then
/// removed from there.
pub fn lasting_release_reason(
    state: &SessionState,
    session: SessionContext,
) -> Option<ReleaseReason> {
    let transfer = session.attachment.transfer.as_ref();
    let is_listed = transfer.is_some_and(|it| it.left_behind.contains(&session.spec.name));
    match state.release_reason? {
        ReleaseReason::NotTransferable | ReleaseReason::LeftBehind if is_listed => {
            Some(ReleaseReason::LeftBehind)
        }
        ReleaseReason::NotTransferable => Some(ReleaseReason::NotTransferable),
        _ => None,
    }
}

/// Decides whether a session can move to the other system. That is done once, when the session has
/// its first path and its address.
pub fn decide_transferability(
    state: &mut SessionState,
    session: SessionContext,
    bearer_ids_in_use: &BTreeSet<u8>,
) {
    if state.transferability.is_none()
        && let Some(path) = state.serving_path()
        && !path.prefixes().is_empty()
    {
        state.transferability = Some(transferability(session, path, bearer_ids_in_use));
    }
}

fn transferability(
    session: SessionContext,
    path: &Path,
    bearer_ids_in_use: &BTreeSet<u8>,
) -> Transferability {
    let spec = session.spec;
    let criteria = &session.data_network().object.spec.interworking;
    let bearer_id = free_bearer_id(session, bearer_ids_in_use);
    let stated = spec.transferable.or(criteria.transferable);

    let (transferable, reason) = if stated == Some(false) {
        (false, TransferReason::Stated)
    } else if stated.is_none()
        && let Some(reason) = first_unmet_criterion(spec, path, criteria)
    {
        (false, reason)
    } else if bearer_id.is_none() {
        (false, TransferReason::NoBearerId)
    } else if stated == Some(true) {
        (true, TransferReason::Stated)
    } else {
        (true, TransferReason::CriteriaMet)
    };

    let mut decided = Transferability {
        transferable,
        reason,
        apn: None,
        bearer_id: None,
    };
    // Only a session that is in EPS, or can get there, needs an APN and a bearer.
    if transferable || path.system() == System::Eps {
        let apn = mapped_apn(spec, criteria).unwrap_or(&spec.data_network);
        decided.apn = Some(apn.clone());
        decided.bearer_id = bearer_id;
    }
    decided
}

/// The first of a data network's criteria for interworking that a session does not meet.
fn first_unmet_criterion(
    spec: &Session,
    path: &Path,
    criteria: &Interworking,
) -> Option<TransferReason> {
    let has_qos_for_other_system = match path.system() {
        System::FiveGs => spec.bearer_id.is_some() || spec.qci.is_some(),
        _ => spec.qfi.is_some(),
    };
    if criteria.require_qos && !has_qos_for_other_system {
        return Some(TransferReason::NoQos);
    }
    let ssc_mode = spec.ssc_mode.unwrap_or(DEFAULT_SSC_MODE);
    if !criteria.ssc_modes.is_empty() && !criteria.ssc_modes.contains(&ssc_mode) {
        return Some(TransferReason::SscMode);
    }
    let ranges = &criteria.address_ranges;
    for prefix in path.prefixes() {
        if !ranges.is_empty() && !ranges.iter().any(|range| range.0.contains(&prefix)) {
            return Some(TransferReason::AddressRange);
        }
    }
    let slice = spec.slice.as_ref();
    if !criteria.slices.is_empty() && !slice.is_some_and(|slice| criteria.slices.contains(slice)) {
        return Some(TransferReason::Slice);
    }
    if mapped_apn(spec, criteria).is_none() {
        return Some(TransferReason::NoApn);
    }
    None
}

/// A session's APN in EPS: that of its slice, else that for any slice. If the data network maps no
/// APNs, it is the data network's name.
fn mapped_apn<'a>(spec: &'a Session, criteria: &'a Interworking) -> Option<&'a Name> {
    if criteria.apns.is_empty() {
        return Some(&spec.data_network);
    }
    let for_slice = criteria.apns.iter().find(|it| it.slice == spec.slice);
    let for_any_slice = criteria.apns.iter().find(|it| it.slice.is_none());
    Some(&for_slice.or(for_any_slice)?.apn)
}

/// A session's EPS bearer ID: its own if that is free, else the lowest that no session has or names.
fn free_bearer_id(session: SessionContext, in_use: &BTreeSet<u8>) -> Option<u8> {
    if let Some(own) = session.spec.bearer_id
        && !in_use.contains(&own)
    {
        return Some(own);
    }
    let subscribed = &session.ue.spec.sessions;
    BEARER_IDS.into_iter().find(|id| {
        !in_use.contains(id) && !subscribed.iter().any(|spec| spec.bearer_id == Some(*id))
    })
}

/// The procedure by which a UE should enter the other system.
pub fn system_entry(ue: &UserEquipment, sessions: &[SessionStatus]) -> SystemEntry {
    let mut decisions = sessions.iter().filter_map(|it| it.interworking.as_ref());
    if !decisions.any(|decided| decided.transferable) {
        return SystemEntry::InitialAttach;
    }
    match ue.spec.transfer_by {
        Some(TransferProcedure::HandoverAttach) => SystemEntry::HandoverAttach,
        _ => SystemEntry::TrackingAreaUpdate,
    }
}
