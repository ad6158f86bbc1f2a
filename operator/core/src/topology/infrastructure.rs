//! The addresses that the network itself depends on, which no address pool may cover.
//!
//! Every gateway routes every address pool to its own TUN device. A pool that covered a base
//! station, say, would take that station's traffic at all gateways at once.
//!
//! When a pool and such an address conflict, the pool is refused. There is one exception, so that a
//! mistyped address cannot end every session of a pool: if sessions are using the pool, and one of
//! Baton's own objects brings the address in later, then that address is refused instead.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    net::IpAddr,
};

use baton_crds::{ACCEPTED, Conditions, GatewayName, Name, Reason};
use ipnet::IpNet;

use super::{
    base_stations::ResolvedBaseStation,
    local_networks::ResolvedLocalNetwork,
    pools::Pools,
    segment::{ResolvedSegment, SegmentId},
};
use crate::{observed::ObservedState, prefixes::overlap};

/// What has some address or range.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    Gateway(GatewayName),
    BaseStation(Name),
    NextHop(SegmentId),
    Operator,
    /// A node or a range of the cluster, with its description.
    Cluster(String),
}

/// An address or range, with its owner.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Occupant {
    pub owner: Owner,
    pub prefix: IpNet,
}

/// What was known of an occupant before the topology was rebuilt.
#[derive(Clone, Copy, PartialEq)]
enum History {
    /// The address was in use, or is not Baton's to refuse.
    Established,
    New,
    /// The address was refused because it lay in an address pool.
    Refused,
}

/// All occupants.
#[derive(Default)]
pub struct Infrastructure(BTreeMap<Occupant, History>);

impl Infrastructure {
    /// Lists the occupants. Each one's history is taken from its object's status.
    pub fn collect(
        pools: &Pools,
        base_stations: &BTreeMap<Name, ResolvedBaseStation>,
        local_networks: &BTreeMap<Name, ResolvedLocalNetwork>,
        observed: &ObservedState,
    ) -> Self {
        let mut all = Self::default();
        all.add_gateways(pools);
        all.add_base_stations(base_stations);
        for network in local_networks.values() {
            for segment in &network.segments {
                all.add_next_hop(network, segment);
            }
        }
        for hello in observed.gateways.values() {
            if let Some(address) = hello.operator_address {
                all.add(Owner::Operator, address.into(), History::Established);
            }
        }
        if let Some(cluster) = &observed.cluster_ranges {
            for (range, what) in cluster.published_ranges() {
                all.add(Owner::Cluster(what.clone()), *range, History::Established);
            }
        }
        all
    }

    /// Takes the histories from the last topology, which is more recent than the statuses.
    pub fn continue_from(&mut self, previous: &Self) {
        for (occupant, history) in &mut self.0 {
            if matches!(occupant.owner, Owner::Operator | Owner::Cluster(_)) {
                continue;
            }
            *history = match previous.0.get(occupant) {
                Some(History::Refused) => History::Refused,
                Some(_) => History::Established,
                None => History::New,
            };
        }
    }

    fn add(&mut self, owner: Owner, prefix: IpNet, history: History) {
        self.0.insert(Occupant { owner, prefix }, history);
    }

    fn add_gateways(&mut self, pools: &Pools) {
        for (_, pool) in pools.iter() {
            let status = pool.object.status.as_ref();
            let stored = status.map_or(&[][..], |status| &status.gateways);
            for gateway in &pool.gateways {
                let Some(address) = gateway.address else {
                    continue;
                };
                let is_shown = stored.iter().any(|stored| {
                    stored.name == gateway.name && stored.address.map(|it| it.0) == Some(address)
                });
                let history = stored_history(status.map(|it| &it.conditions), is_shown);
                let owner = Owner::Gateway(gateway.name.clone());
                self.add(owner, address.into(), history);
            }
        }
    }

    fn add_base_stations(&mut self, stations: &BTreeMap<Name, ResolvedBaseStation>) {
        for (name, station) in stations {
            let Some(address) = station.known_address() else {
                continue;
            };
            let status = station.object.status.as_ref();
            let shown: Option<IpAddr> = status.and_then(|status| Some(status.address?.0));
            let history = stored_history(status.map(|it| &it.conditions), shown == Some(address));
            self.add(Owner::BaseStation(name.clone()), address.into(), history);
        }
    }

    fn add_next_hop(&mut self, network: &ResolvedLocalNetwork, segment: &ResolvedSegment) {
        let Some(address) = segment.next_hop else {
            return;
        };
        let (metadata, status) = match &segment.subnet {
            Some(subnet) => (&subnet.metadata, &subnet.status),
            None => (&network.object.metadata, &network.object.status),
        };
        let conditions = status.as_ref().map(|status| &status.conditions);
        let is_accepted = conditions.is_some_and(|it| it.holds(ACCEPTED, metadata.generation));
        let history = stored_history(conditions, is_accepted);
        self.add(Owner::NextHop(segment.id.clone()), address.into(), history);
    }

    /// Decides whether an address pool or the occupants within it must give way.
    ///
    /// If the pool must, the error lists what it covers. Otherwise the result lists the occupants
    /// that are refused, which is none for a pool that covers nothing.
    pub fn contest(&self, pool: IpNet, has_sessions: bool) -> Result<Vec<Occupant>, Vec<Occupant>> {
        let mut covered = Vec::new();
        let mut pool_wins = true;
        for (occupant, history) in &self.0 {
            if overlap(&pool, &occupant.prefix) {
                covered.push(occupant.clone());
                pool_wins &= match history {
                    History::Established => false,
                    History::New => has_sessions,
                    // The outcome must not change when the pool's last session ends.
                    History::Refused => true,
                };
            }
        }
        if pool_wins { Ok(covered) } else { Err(covered) }
    }

    /// Records which occupants have been refused, for the next topology.
    pub fn set_refused(&mut self, refused: &BTreeSet<&Occupant>) {
        for (occupant, history) in &mut self.0 {
            *history = if refused.contains(occupant) {
                History::Refused
            } else {
                History::Established
            };
        }
    }
}

/// An occupant's history by its object's stored conditions, and by whether status shows it in use.
fn stored_history(conditions: Option<&Conditions>, is_in_use: bool) -> History {
    let accepted = conditions.and_then(|conditions| conditions.get(ACCEPTED));
    if is_in_use {
        History::Established
    } else if accepted.and_then(Reason::of) == Some(Reason::AddressInAddressPool) {
        History::Refused
    } else {
        History::New
    }
}

impl fmt::Display for Occupant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.owner {
            Owner::Gateway(name) => write!(f, "gateway {name}")?,
            Owner::BaseStation(name) => write!(f, "BaseStation {name}")?,
            Owner::NextHop(segment) => write!(f, "the next hop of {segment}")?,
            Owner::Operator => write!(f, "the operator")?,
            Owner::Cluster(what) => write!(f, "{what}")?,
        }
        if self.prefix.prefix_len() == self.prefix.max_prefix_len() {
            write!(f, " ({})", self.prefix.addr())
        } else {
            write!(f, " ({})", self.prefix)
        }
    }
}
