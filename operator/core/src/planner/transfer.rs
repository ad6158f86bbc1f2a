//! Sessions that move between 5G and 4G, and those that are left behind.

use std::collections::BTreeSet;

use baton_crds::*;

use super::{SessionContext, World, session::SessionState};

const BEARER_IDS: std::ops::RangeInclusive<u8> = 5..=15;

/// What a move to some base station means for a session.
#[derive(Clone, Copy, PartialEq)]
pub enum Passage {
    /// The same system, or no session yet.
    Ordinary,
    Transfers,
    /// It will transfer, once the UE asks for it.
    Waits,
    Ends(ReleaseReason),
}

impl SessionState {
    pub fn passage(&self, subject: SessionContext, station: &Name, world: World) -> Passage {
        let (attachment, name) = (subject.attachment, &subject.spec.name);
        let stays =
            attachment.state == State::Suspended || attachment.foreign_relay(name).is_some();
        let from = self
            .committed
            .as_ref()
            .map(|layout| &layout.serving)
            .filter(|path| path.base_station != *station);
        let to = world
            .topology
            .stations
            .get(station)
            .map(|station| station.object.spec.system);
        let Some((_, to)) = from
            .zip(to)
            .filter(|(from, to)| !stays && system(from) != *to)
        else {
            return Passage::Ordinary;
        };
        let said = attachment
            .transfer
            .as_ref()
            .filter(|transfer| transfer.system == to);
        if said.is_some_and(|said| said.left_behind.contains(name)) {
            Passage::Ends(ReleaseReason::LeftBehind)
        } else if self
            .transferability
            .as_ref()
            .is_some_and(|decided| !decided.transferable)
        {
            Passage::Ends(ReleaseReason::NotTransferable)
        } else if subject.ue.spec.transfer_by == Some(TransferProcedure::HandoverAttach)
            && said.is_none_or(|said| !said.requested.contains(name))
        {
            Passage::Waits
        } else {
            Passage::Transfers
        }
    }

    /// If not, it keeps the path that it has.
    pub fn goes_to(&self, subject: SessionContext, station: &Name, world: World) -> bool {
        matches!(
            self.passage(subject, station, world),
            Passage::Ordinary | Passage::Transfers
        )
    }

    /// Whether a session that was left behind stays released.
    pub fn stays_released(&mut self, subject: SessionContext) -> bool {
        let listed = subject
            .attachment
            .transfer
            .iter()
            .any(|said| said.left_behind.contains(&subject.spec.name));
        self.released = match self.released {
            Some(ReleaseReason::NotTransferable | ReleaseReason::LeftBehind) if listed => {
                Some(ReleaseReason::LeftBehind)
            }
            Some(ReleaseReason::NotTransferable) => Some(ReleaseReason::NotTransferable),
            _ => None,
        };
        self.released.is_some()
    }

    /// Decides once, when the session has its first path and its address.
    pub fn decide_transferability(
        &mut self,
        subject: SessionContext,
        bearers_in_use: BTreeSet<u8>,
        world: World,
    ) {
        let path = self.committed.as_ref().map(|layout| &layout.serving);
        if let Some(path) =
            path.filter(|path| self.transferability.is_none() && !path.prefixes().is_empty())
        {
            let criteria = &world.topology.data_networks[&subject.spec.data_network]
                .object
                .spec
                .interworking;
            self.transferability = Some(decide(subject, path, criteria, bearers_in_use));
        }
    }
}

fn system(path: &Path) -> System {
    if path.qfi.is_some() {
        System::FiveGs
    } else {
        System::Eps
    }
}

fn decide(
    SessionContext { spec, ue, .. }: SessionContext,
    path: &Path,
    criteria: &Interworking,
    in_use: BTreeSet<u8>,
) -> Transferability {
    let mapped =
        |slice: &Option<Slice>| criteria.apns.iter().find(|mapping| mapping.slice == *slice);
    let apn = match criteria.apns.is_empty() {
        true => Some(&spec.data_network),
        false => mapped(&spec.slice)
            .or(mapped(&None))
            .map(|mapping| &mapping.apn),
    };
    let unclaimed = |id: &u8| {
        !in_use.contains(id)
            && ue
                .spec
                .sessions
                .iter()
                .all(|other| other.bearer_id != Some(*id))
    };
    let bearer_id = spec
        .bearer_id
        .filter(|id| !in_use.contains(id))
        .or(BEARER_IDS.into_iter().find(unclaimed));
    let has_qos = match system(path) {
        System::FiveGs => spec.bearer_id.is_some() || spec.qci.is_some(),
        _ => spec.qfi.is_some(),
    };
    let in_range = |prefix: &ipnet::IpNet| {
        criteria
            .address_ranges
            .iter()
            .any(|range| range.0.contains(prefix))
    };
    let failed = [
        (TransferReason::NoQos, criteria.require_qos && !has_qos),
        (
            TransferReason::SscMode,
            !criteria.ssc_modes.is_empty()
                && !criteria.ssc_modes.contains(&spec.ssc_mode.unwrap_or(1)),
        ),
        (
            TransferReason::AddressRange,
            !criteria.address_ranges.is_empty() && !path.prefixes().iter().all(in_range),
        ),
        (
            TransferReason::Slice,
            !criteria.slices.is_empty()
                && spec
                    .slice
                    .as_ref()
                    .is_none_or(|s| !criteria.slices.contains(s)),
        ),
        (TransferReason::NoApn, apn.is_none()),
    ];
    let (transferable, reason) = match (
        spec.transferable.or(criteria.transferable),
        failed.into_iter().find(|(_, failed)| *failed),
    ) {
        (Some(false), _) => (false, TransferReason::Stated),
        (None, Some((reason, _))) => (false, reason),
        _ if bearer_id.is_none() => (false, TransferReason::NoBearerId),
        (Some(true), _) => (true, TransferReason::Stated),
        (None, None) => (true, TransferReason::CriteriaMet),
    };
    let meets_eps = transferable || system(path) == System::Eps;
    let apn = meets_eps.then(|| apn.unwrap_or(&spec.data_network).clone());
    Transferability {
        transferable,
        reason,
        apn,
        bearer_id: bearer_id.filter(|_| meets_eps),
    }
}

/// How the UE should enter the other system.
pub fn system_entry(ue: &UserEquipment, sessions: &[SessionStatus]) -> SystemEntry {
    let any_can_move = sessions
        .iter()
        .flat_map(|session| &session.interworking)
        .any(|decided| decided.transferable);
    match ue.spec.transfer_by {
        _ if !any_can_move => SystemEntry::InitialAttach,
        Some(TransferProcedure::HandoverAttach) => SystemEntry::HandoverAttach,
        _ => SystemEntry::TrackingAreaUpdate,
    }
}
