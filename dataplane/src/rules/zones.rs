//! Dividing all addresses into zones, so that a packet needs one prefix lookup.
//!
//! The configuration has several lists of prefixes: pools, subnets, closed ranges and `allow`
//! entries. A zone is a set of addresses for which all those lists give the same answers.
//!
//! A closed range is opened only by a subnet or an `allow` entry that is at least as specific.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use ipnet::IpNet;
use prefix_trie::joint::{JointPrefixMap, JointPrefixSet};

use super::networks::{DataNetwork, Subnet};

/// The two prefixes that together cover every address.
pub const ALL_ADDRESSES: [IpNet; 2] = [
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::UNSPECIFIED), 0),
];

/// A set of addresses that are all treated alike.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Zone {
    /// The index of the subnet that has these addresses.
    pub subnet: Option<usize>,
    /// The index of the data network whose UEs have these addresses.
    pub pool: Option<usize>,
    /// Whether the zone is in a subnet, and in no closed range that is more specific.
    pub is_open_as_subnet: bool,
    /// The data networks that allow the zone, if it is in a closed range.
    closed_except_to: Option<Vec<String>>,
}

/// Every address's zone.
#[derive(Clone, Debug)]
pub struct Zones {
    /// The zones. A zone's number is its index here.
    zones: Vec<Zone>,
    /// Each prefix's zone number. The prefixes cover every address.
    numbers: JointPrefixMap<IpNet, usize>,
}

/// The configuration's lists of prefixes, ready for longest-prefix lookups.
struct PrefixLists<'a> {
    networks: &'a [DataNetwork],
    subnets: JointPrefixMap<IpNet, usize>,
    pools: JointPrefixMap<IpNet, usize>,
    closed: JointPrefixSet<IpNet>,
}

impl Zone {
    /// Whether the UEs of a data network may send to the zone through that network.
    pub fn is_open_to(&self, network: &str) -> bool {
        match &self.closed_except_to {
            Some(allowed) => allowed.iter().any(|name| name == network),
            None => true,
        }
    }
}

impl Zones {
    /// Folds every list of prefixes into one.
    pub fn new(networks: &[DataNetwork], subnets: &[Subnet], closed: &[IpNet]) -> Self {
        let lists = PrefixLists {
            networks,
            subnets: index_by_prefix(subnets.iter().map(|subnet| &subnet.prefixes)),
            pools: index_by_prefix(networks.iter().map(|network| &network.pools)),
            closed: closed.iter().copied().collect(),
        };

        // The answers can change only at the edge of a prefix that some list names.
        let mut prefixes: Vec<IpNet> = Vec::new();
        for network in networks {
            prefixes.extend(&network.pools);
            prefixes.extend(&network.allow);
        }
        for subnet in subnets {
            prefixes.extend(&subnet.prefixes);
        }
        prefixes.extend(closed);
        prefixes.extend(ALL_ADDRESSES);

        let mut zones = Vec::new();
        let mut numbers = JointPrefixMap::new();
        let mut known: HashMap<Zone, usize> = HashMap::new();
        for prefix in prefixes {
            let number = known.entry(lists.zone(&prefix)).or_insert_with_key(|zone| {
                zones.push(zone.clone());
                zones.len() - 1
            });
            numbers.insert(prefix, *number);
        }
        Self { zones, numbers }
    }

    /// The zone that an address is in.
    pub fn lookup(&self, address: IpAddr) -> &Zone {
        let (_, number) = self
            .numbers
            .get_lpm(&address.into())
            .expect("the zones cover every address");
        &self.zones[*number]
    }

    /// Each zone, after its number.
    pub fn numbered(&self) -> impl Iterator<Item = (u32, &Zone)> {
        (0..).zip(&self.zones)
    }

    /// Each prefix, with its zone's number.
    pub fn prefixes(&self) -> impl Iterator<Item = (IpNet, u32)> {
        self.numbers
            .iter()
            .map(|(prefix, number)| (prefix, *number as u32))
    }
}

impl PrefixLists<'_> {
    /// The zone of those addresses in `prefix` that no more specific prefix covers.
    fn zone(&self, prefix: &IpNet) -> Zone {
        let subnet = self.subnets.get_lpm(prefix);
        let mut zone = Zone {
            subnet: subnet.map(|(_, index)| *index),
            pool: self.pools.get_lpm(prefix).map(|(_, index)| *index),
            is_open_as_subnet: subnet.is_some(),
            closed_except_to: None,
        };
        let Some(closed) = self.closed.get_lpm(prefix) else {
            return zone;
        };
        if let Some((subnet_prefix, _)) = subnet {
            zone.is_open_as_subnet = subnet_prefix.prefix_len() >= closed.prefix_len();
        }
        let allowed = self
            .networks
            .iter()
            .filter(|network| network.allows(prefix, closed.prefix_len()))
            .map(|network| network.name.clone());
        zone.closed_except_to = Some(allowed.collect());
        zone
    }
}

/// Maps each prefix to the index of the last list that holds it.
fn index_by_prefix<'a>(
    lists: impl Iterator<Item = &'a Vec<IpNet>>,
) -> JointPrefixMap<IpNet, usize> {
    let mut map = JointPrefixMap::new();
    for (index, list) in lists.enumerate() {
        for prefix in list {
            map.insert(*prefix, index);
        }
    }
    map
}
