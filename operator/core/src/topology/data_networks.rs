//! The data networks, with overlaps between their address pools settled.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use baton_crds::{AddressPool, DataNetwork, Name, Reason};
use ipnet::IpNet;

use super::pools::Pools;
use crate::{family::Family, objects::Objects, prefixes::DisjointPrefixes, problem::Problem};

/// A DataNetwork, resolved.
pub struct ResolvedDataNetwork {
    pub object: Arc<DataNetwork>,
    /// The address pools that overlap no older one, and whose gateway pool exists.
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

/// Resolves every DataNetwork. Where two address pools overlap, the older one wins.
pub fn resolve(objects: &Objects, pools: &Pools) -> BTreeMap<Name, ResolvedDataNetwork> {
    let mut networks = BTreeMap::new();
    let mut taken = DisjointPrefixes::new();
    for (name, stored) in objects.data_networks.oldest_first() {
        let mut network = ResolvedDataNetwork {
            object: stored.object.clone(),
            ranges: Vec::new(),
            unusable: Vec::new(),
        };
        for address_pool in &stored.object.spec.address_pools {
            let pool = address_pool.pool.clone();
            match claim_range(name, address_pool, pools, &mut taken) {
                Ok(cidr) => network.ranges.push(AddressRange { pool, cidr }),
                Err(problem) => network.unusable.push(UnusableRange { pool, problem }),
            }
        }
        networks.insert(name.clone(), network);
    }
    networks
}

/// Adds an address pool's range to `taken`, and returns it if the address pool is usable.
///
/// The range is taken even if its gateway pool is missing, so that no younger network gets it
/// only to lose it again.
fn claim_range<'a>(
    network: &'a Name,
    address_pool: &AddressPool,
    pools: &Pools,
    taken: &mut DisjointPrefixes<&'a Name>,
) -> Result<IpNet, Problem> {
    let cidr = address_pool.cidr;
    if let Some((theirs, owner)) = taken.find_overlap(cidr.0) {
        let message = format!(
            "address pool {cidr} of DataNetwork {network} overlaps {theirs} of DataNetwork {owner}"
        );
        return Err(Problem::new(Reason::OverlappingAddressPools, message));
    }
    taken.insert(cidr.0, network);
    pools.require(&address_pool.pool.0)?;
    Ok(cidr.0)
}
