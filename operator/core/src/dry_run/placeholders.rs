//! The addresses of a dry run's gateways and hosts, which are made up unless statuses show them.
//!
//! A path's tunnels are all in one version of IP, so a gateway must get an address in the version
//! that its base stations use.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use baton_crds::{BaseStation, GatewayName, GatewayPool, Name};
use kube::ResourceExt;

/// The start of a range that is reserved (RFC 1112), so that no object has an address in it.
const IPV4_BASE: Ipv4Addr = Ipv4Addr::new(240, 0, 0, 0);
/// The start of a range that is only for discarding (RFC 6666).
const IPV6_BASE: Ipv6Addr = Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 0);

/// A source of addresses, each of which it gives once.
pub struct PlaceholderAddresses {
    /// The gateways' addresses that pools' statuses show.
    known_gateways: BTreeMap<GatewayName, IpAddr>,
    /// The hosts' addresses that base stations' statuses show.
    known_hosts: BTreeMap<Name, IpAddr>,
    ipv6_pools: BTreeSet<String>,
    /// Whether every pool uses IPv6, so that base stations' hosts must too.
    is_all_ipv6: bool,
    /// How many addresses have been given.
    count: u32,
}

impl PlaceholderAddresses {
    pub fn new(pools: &[GatewayPool], stations: &[BaseStation]) -> Self {
        let ipv6_pools = ipv6_pools(pools, stations);
        let mut known_gateways = BTreeMap::new();
        for status in pools.iter().filter_map(|pool| pool.status.as_ref()) {
            for gateway in &status.gateways {
                if let Some(address) = gateway.address {
                    known_gateways.insert(gateway.name.clone(), address.0);
                }
            }
        }
        let mut known_hosts = BTreeMap::new();
        for station in stations {
            if let Some(host) = &station.spec.host
                && let Some(address) = station.status.as_ref().and_then(|status| status.address)
            {
                known_hosts.insert(host.clone(), address.0);
            }
        }
        Self {
            known_gateways,
            known_hosts,
            is_all_ipv6: ipv6_pools.len() == pools.len(),
            ipv6_pools,
            count: 0,
        }
    }

    pub fn for_gateway(&mut self, gateway: &GatewayName) -> IpAddr {
        match self.known_gateways.get(gateway) {
            Some(address) => *address,
            None => self.next(self.ipv6_pools.contains(gateway.pool())),
        }
    }

    pub fn for_host(&mut self, host: &Name) -> IpAddr {
        match self.known_hosts.get(host) {
            Some(address) => *address,
            None => self.next(self.is_all_ipv6),
        }
    }

    fn next(&mut self, is_ipv6: bool) -> IpAddr {
        self.count += 1;
        if is_ipv6 {
            Ipv6Addr::from_bits(IPV6_BASE.to_bits() | u128::from(self.count)).into()
        } else {
            Ipv4Addr::from_bits(IPV4_BASE.to_bits() | self.count).into()
        }
    }
}

/// The pools whose gateways must have IPv6 addresses.
///
/// They are those that serve only IPv6 base stations, and those that serve no base station with an
/// address and are linked to such a pool.
fn ipv6_pools(pools: &[GatewayPool], stations: &[BaseStation]) -> BTreeSet<String> {
    let mut ipv6 = BTreeSet::new();
    let mut undecided = BTreeSet::new();
    let mut links = Vec::new();
    for pool in pools {
        let name = pool.name_any();
        for link in &pool.spec.links {
            links.push((name.clone(), link.pool.0.clone()));
            links.push((link.pool.0.clone(), name.clone()));
        }
        let addresses: Vec<IpAddr> = stations
            .iter()
            .filter(|station| pool.spec.service_area.includes(station))
            .filter_map(|station| Some(station.spec.address?.0))
            .collect();
        if addresses.is_empty() {
            undecided.insert(name);
        } else if addresses.iter().all(IpAddr::is_ipv6) {
            ipv6.insert(name);
        }
    }
    while let Some((_, linked)) = links
        .iter()
        .find(|(from, to)| ipv6.contains(from) && undecided.contains(to))
    {
        undecided.remove(linked);
        ipv6.insert(linked.clone());
    }
    ipv6
}
