//! What the domain has to show in metrics.

use super::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Procedure {
    Attach,
    Detach,
    Prepare,
    Handover,
    Idle,
    Wake,
    Suspend,
    Resume,
    Modify,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub enum Outcome {
    Programmed,
    #[strum(to_string = "{0}")]
    NotProgrammed(Reason),
    Superseded,
}

/// A procedure that has ended.
#[derive(Debug, PartialEq)]
pub struct ProcedureResult {
    pub procedure: Procedure,
    pub outcome: Outcome,
    /// From when the operator saw the edit until it had the status.
    pub took: SignedDuration,
}

#[derive(Debug, Default)]
pub struct MetricsSnapshot {
    /// Each pool, with the sessions that one of its gateways may take.
    pub pools: Vec<(Name, Option<u32>, GatewayPoolStatus)>,
    pub address_pools: Vec<AddressUse>,
    /// How many attached UEs are not Programmed, for each reason that has occurred.
    pub unprogrammed_ues: BTreeMap<Reason, i64>,
}

#[derive(Debug)]
pub struct AddressUse {
    pub data_network: Name,
    pub pool: Name,
    pub range: IpNet,
    pub size: u64,
    /// Held, or resting.
    pub taken: u64,
}

impl Domain {
    pub(super) fn census(&self) -> MetricsSnapshot {
        let pools = self.objects.pools.entries().filter_map(|(name, stored)| {
            Some((
                name.clone(),
                stored.object.spec.capacity,
                stored.last_status()?.into_owned(),
            ))
        });
        let address_pools = self
            .topology
            .data_networks
            .iter()
            .flat_map(|(name, network)| {
                network.ranges.iter().map(|(pool, range)| AddressUse {
                    data_network: name.clone(),
                    pool: pool.clone(),
                    range: *range,
                    size: Cidr(*range).leases(),
                    taken: self.allocator.addresses_taken(*range),
                })
            });
        MetricsSnapshot {
            pools: pools.collect(),
            address_pools: address_pools.collect(),
            unprogrammed_ues: self.troubles.clone(),
        }
    }
}

/// What an edit of a UE's attachment asks for, if anything.
pub(super) fn procedure(old: Option<&Attachment>, new: Option<&Attachment>) -> Option<Procedure> {
    let (old, new) = match (old, new) {
        _ if old == new => return None,
        (Some(old), Some(new)) => (old, new),
        (None, _) => return Some(Procedure::Attach),
        (_, None) => return Some(Procedure::Detach),
    };
    Some(match (old.state, new.state) {
        (State::Idle, State::Connected) => Procedure::Wake,
        (State::Suspended, State::Connected) => Procedure::Resume,
        (before, State::Idle) if before != State::Idle => Procedure::Idle,
        (before, State::Suspended) if before != State::Suspended => Procedure::Suspend,
        _ if (&old.base_station, old.cell) != (&new.base_station, new.cell) => Procedure::Handover,
        _ if old.target != new.target && new.target.is_some() => Procedure::Prepare,
        _ => Procedure::Modify,
    })
}

/// The reason of a UE's `Programmed`, unless all is well.
pub(super) fn trouble(status: &UserEquipmentStatus) -> Option<Reason> {
    Reason::of(status.conditions.get(PROGRAMMED)?).filter(|reason| *reason != Reason::Detached)
}
