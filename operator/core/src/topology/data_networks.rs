//! The data networks, with the conflicts of their address pools settled.

use std::{collections::BTreeMap, fmt, net::IpAddr, sync::Arc};

use baton_crds::{ACCEPTED, AddressPool, DataNetwork, Name, Reason};
use ipnet::IpNet;

use super::{
    infrastructure::{Infrastructure, Occupant},
    pools::Pools,
};
use crate::{
    allocator::Allocator,
    family::Family,
    objects::Objects,
    prefixes::{DisjointPrefixes, overlap},
    problem::{Problem, list_some},
};

/// A DataNetwork, resolved.
pub struct ResolvedDataNetwork {
    pub object: Arc<DataNetwork>,
    /// The address pools that have lost no conflict, and whose gateway pool exists.
    pub ranges: Vec<AddressRange>,
    /// The other address pools.
    pub unusable: Vec<UnusableRange>,
}

/// An address pool from which sessions get addresses.
pub struct AddressRange {
    /// The gateway pool that anchors these addresses.
    pub pool: Name,
    pub cidr: IpNet,
}

/// An address pool that cannot be used.
pub struct UnusableRange {
    /// The gateway pool that was meant to anchor its addresses.
    pub pool: Name,
    pub problem: Problem,
}

impl ResolvedDataNetwork {
    /// The usable ranges that a gateway pool has in one family.
    pub fn ranges_of(&self, pool: &str, family: Family) -> impl Iterator<Item = IpNet> {
        self.ranges
            .iter()
            .filter(move |range| range.pool.0 == pool && Family::of(&range.cidr) == family)
            .map(|range| range.cidr)
    }

    /// The gateway pool that anchors an address.
    pub fn pool_of(&self, address: IpAddr) -> Option<&Name> {
        let mut ranges = self.ranges.iter();
        let range = ranges.find(|range| range.cidr.contains(&address))?;
        Some(&range.pool)
    }

    /// Whether UEs' addresses leave the anchor as they are, without NAT.
    pub fn is_routed(&self) -> bool {
        !self.object.spec.egress.nat
    }
}

/// The data networks, and the addresses that had to give way to their address pools.
pub struct Resolution {
    pub networks: BTreeMap<Name, ResolvedDataNetwork>,
    pub refused: Vec<(Occupant, Problem)>,
}

/// Settles the conflicts of address pools with each other and with the infrastructure.
pub struct Resolver<'a> {
    pub pools: &'a Pools,
    pub infrastructure: &'a Infrastructure,
    pub allocator: &'a Allocator,
    /// The data networks of the last topology. A new operator has none.
    pub previous: Option<&'a BTreeMap<Name, ResolvedDataNetwork>>,
}

/// One address pool whose conflicts have yet to be settled.
struct Contender<'a> {
    network: &'a Name,
    /// The pool's position in its network's `addressPools`.
    index: usize,
    spec: &'a AddressPool,
    was_there_first: bool,
}

impl Resolver<'_> {
    /// Resolves every DataNetwork.
    ///
    /// Where two address pools overlap, one that is already in use wins, so that an edit of one
    /// network cannot take another's addresses. Otherwise that of the older network wins.
    pub fn resolve(&self, objects: &Objects) -> Resolution {
        let mut contenders = Vec::new();
        for (network, stored) in objects.data_networks.oldest_first() {
            for (index, spec) in stored.object.spec.address_pools.iter().enumerate() {
                contenders.push(Contender {
                    network,
                    index,
                    spec,
                    was_there_first: self.was_in_use(network, &stored.object, index),
                });
            }
        }
        contenders.sort_by_key(|contender| !contender.was_there_first);

        let mut taken = DisjointPrefixes::new();
        let mut refused = Vec::new();
        let mut problems = BTreeMap::new();
        for contender in &contenders {
            if let Err(problem) = self.claim(contender, &mut taken, &mut refused) {
                problems.insert((contender.network, contender.index), problem);
            }
        }

        let mut networks = BTreeMap::new();
        for (name, stored) in objects.data_networks.iter() {
            let mut network = ResolvedDataNetwork {
                object: stored.object.clone(),
                ranges: Vec::new(),
                unusable: Vec::new(),
            };
            for (index, spec) in stored.object.spec.address_pools.iter().enumerate() {
                let pool = spec.pool.clone();
                let cidr = spec.cidr.0;
                match problems.remove(&(name, index)) {
                    None => network.ranges.push(AddressRange { pool, cidr }),
                    Some(problem) => network.unusable.push(UnusableRange { pool, problem }),
                }
            }
            networks.insert(name.clone(), network);
        }
        Resolution { networks, refused }
    }

    /// Whether one of a network's address pools was usable before this rebuild.
    fn was_in_use(&self, name: &Name, network: &DataNetwork, index: usize) -> bool {
        let declared = &network.spec.address_pools;
        let cidr = declared[index].cidr.0;
        // Within one network, the order of the list decides.
        if declared[..index]
            .iter()
            .any(|it| overlap(&it.cidr.0, &cidr))
        {
            return false;
        }
        match self.previous {
            Some(previous) => previous
                .get(name)
                .is_some_and(|before| before.ranges.iter().any(|range| range.cidr == cidr)),
            None => network.status.as_ref().is_some_and(|status| {
                status
                    .conditions
                    .holds(ACCEPTED, network.metadata.generation)
            }),
        }
    }

    /// Adds an address pool's range to `taken`, and returns whether the pool is usable.
    ///
    /// The range is taken even if its gateway pool is missing, so that no younger network gets it
    /// only to lose it again.
    fn claim<'c>(
        &self,
        contender: &'c Contender,
        taken: &mut DisjointPrefixes<&'c Contender<'c>>,
        refused: &mut Vec<(Occupant, Problem)>,
    ) -> Result<(), Problem> {
        let cidr = contender.spec.cidr.0;
        if let Some((_, winner)) = taken.find_overlap(cidr) {
            let message = format!(
                "address pool {contender} overlaps {winner}; the first is for GatewayPool {} and \
                 the second for {}",
                contender.spec.pool, winner.spec.pool
            );
            return Err(Problem::new(Reason::OverlappingAddressPools, message));
        }
        let has_sessions = self.allocator.addresses_taken(cidr) > 0;
        let inside = self.infrastructure.contest(cidr, has_sessions);
        for occupant in inside.map_err(|covered| covers_infrastructure(contender, &covered))? {
            let message = format!("{occupant} lies in address pool {contender}");
            let problem = Problem::new(Reason::AddressInAddressPool, message);
            refused.push((occupant, problem));
        }
        taken.insert(cidr, contender);
        self.pools.require(&contender.spec.pool.0)?;
        Ok(())
    }
}

impl fmt::Display for Contender<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of DataNetwork {}", self.spec.cidr, self.network)
    }
}

fn covers_infrastructure(contender: &Contender, covered: &[Occupant]) -> Problem {
    let message = format!("address pool {contender} covers {}", list_some(covered));
    Problem::new(Reason::OverlappingInfrastructure, message)
}
