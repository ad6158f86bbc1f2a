//! What the domain has to show in metrics.

use super::*;

/// A procedure that has ended.
#[derive(Debug, PartialEq)]
pub struct Ending {
    pub procedure: &'static str,
    /// `Programmed`, the reason why not, or `Superseded` if the UE was edited again first.
    pub outcome: String,
    /// From when the operator saw the edit until it had the status.
    pub took: SignedDuration,
}

#[derive(Debug, Default)]
pub struct Census {
    /// Each pool, with the sessions that one of its gateways may take.
    pub pools: Vec<(Name, Option<u32>, GatewayPoolStatus)>,
    pub address_pools: Vec<AddressUse>,
    /// How many attached UEs are not Programmed, for each reason that has occurred.
    pub troubles: BTreeMap<Box<str>, i64>,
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
    pub(super) fn census(&self) -> Census {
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
                    taken: self.ledger.addresses_taken(*range),
                })
            });
        Census {
            pools: pools.collect(),
            address_pools: address_pools.collect(),
            troubles: self.troubles.clone(),
        }
    }
}

/// What an edit of a UE's attachment asks for, if anything.
pub(super) fn procedure(
    old: Option<&Attachment>,
    new: Option<&Attachment>,
) -> Option<&'static str> {
    let (old, new) = match (old, new) {
        _ if old == new => return None,
        (Some(old), Some(new)) => (old, new),
        (None, _) => return Some("attach"),
        (_, None) => return Some("detach"),
    };
    Some(match (old.state, new.state) {
        (State::Idle, State::Connected) => "wake",
        (State::Suspended, State::Connected) => "resume",
        (before, State::Idle) if before != State::Idle => "idle",
        (before, State::Suspended) if before != State::Suspended => "suspend",
        _ if (&old.base_station, old.cell) != (&new.base_station, new.cell) => "handover",
        _ if old.target != new.target && new.target.is_some() => "prepare",
        _ => "modify",
    })
}

/// The reason of a UE's `Programmed`, unless all is well.
pub(super) fn trouble(status: &UserEquipmentStatus) -> Option<Box<str>> {
    let programmed = status.conditions.get(PROGRAMMED)?;
    (programmed.status != "True" && programmed.reason != format!("{:?}", Reason::Detached))
        .then(|| programmed.reason.as_str().into())
}
