//! What a gateway knows of the networks around it, and which of them UEs may reach.

use std::{collections::HashMap, net::IpAddr, time::Duration};

use baton_gtpu::Teid;
use baton_proto as wire;
use ipnet::IpNet;
use prefix_trie::joint::{JointPrefixMap, JointPrefixSet};

use super::{
    RuleError,
    rules::{address, prefix},
};

/// "This network", loopback, link-local, multicast, and reserved with broadcast. `::/80` holds
/// IPv6's loopback, and IPv4 addresses in its dress.
const ALWAYS_CLOSED: [&str; 8] = [
    "0.0.0.0/8",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "224.0.0.0/4",
    "240.0.0.0/4",
    "::/80",
    "fe80::/10",
    "ff00::/8",
];

#[derive(Clone, Debug)]
pub struct Config {
    pub data_networks: Vec<DataNetwork>,
    pub subnets: Vec<Subnet>,
    /// What routers should send here.
    pub announced: Vec<IpNet>,
    pub(super) neighbours: Vec<IpAddr>,
    pub(super) address: IpAddr,
    pub(super) usage_period: Duration,
    pub(super) peers: Vec<IpNet>,
    infrastructure: Vec<IpNet>,
    /// Addresses that are all treated alike.
    pub(super) zones: Vec<Zone>,
    /// Covers every address.
    pub(super) zone_index: JointPrefixMap<IpNet, usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Zone {
    subnet: Option<usize>,
    /// The data network whose UEs have these addresses.
    pub pool: Option<usize>,
    /// A closed range opens only to a grant that is at least as specific.
    pub is_open_as_subnet: bool,
    /// If it is closed, the data networks with such a grant.
    pub closed_except_to: Option<Vec<String>>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DataNetwork {
    pub name: String,
    pub pools: Vec<IpNet>,
    pub nat: bool,
    pub allow: Vec<IpNet>,
    peering: Option<Peering>,
}

#[derive(Clone, Debug)]
pub(super) struct Peering {
    pub teid: Teid,
    routes: JointPrefixMap<IpNet, IpAddr>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Subnet {
    pub name: String,
    pub local_network: String,
    pub prefixes: Vec<IpNet>,
    pub nat: bool,
    pub interface: Option<String>,
    pub next_hop: Option<IpAddr>,
    /// Of `interface`, once the shell has found it.
    pub interface_index: Option<u32>,
    /// It overlaps another, so the kernel should know nothing of it.
    pub closed: bool,
    /// By name.
    pub(super) hosts: HashMap<String, Vec<IpAddr>>,
}

impl Config {
    /// `own_addresses` are the machine's, which only it knows.
    pub fn parse(config: &wire::Config, own_addresses: &[IpAddr]) -> Result<Self, RuleError> {
        let data_networks = config
            .data_networks
            .iter()
            .map(DataNetwork::parse)
            .collect::<Result<Vec<_>, _>>()?;
        let subnets = config
            .subnets
            .iter()
            .map(Subnet::parse)
            .collect::<Result<Vec<_>, _>>()?;
        let mut closed = prefixes(&config.closed)?;
        closed.extend(ALWAYS_CLOSED.into_iter().flat_map(prefix));
        closed.extend(own_addresses.iter().copied().map(IpNet::from));
        let (zones, zone_index) = divide(&data_networks, &subnets, &closed);
        Ok(Self {
            address: address(&config.address)?,
            usage_period: Duration::from_millis(config.usage_period_ms),
            peers: if config.peers.is_empty() {
                everywhere().collect()
            } else {
                prefixes(&config.peers)?
            },
            infrastructure: prefixes(&config.closed)?,
            announced: prefixes(&config.announced)?,
            neighbours: config
                .neighbours
                .iter()
                .map(|neighbour| address(neighbour))
                .collect::<Result<_, _>>()?,
            zones,
            zone_index,
            data_networks,
            subnets,
        })
    }

    /// Every prefix that the kernel must forward to or from.
    pub fn prefixes(&self) -> impl Iterator<Item = &IpNet> {
        self.data_networks
            .iter()
            .flat_map(|network| &network.pools)
            .chain(self.subnets.iter().flat_map(|subnet| &subnet.prefixes))
    }

    pub fn has_nat(&self) -> bool {
        self.data_networks.iter().any(|network| network.nat)
            || self
                .subnets
                .iter()
                .any(|subnet| subnet.nat && !subnet.closed)
    }

    /// The address that peers are told.
    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// Whether the operator has closed an address, as it does the cluster's.
    pub fn is_infrastructure(&self, address: IpAddr) -> bool {
        self.infrastructure
            .iter()
            .any(|prefix| prefix.contains(&address))
    }

    /// Whether an address is in some data network's pools.
    pub fn is_pooled(&self, address: IpAddr) -> bool {
        self.zone(address).pool.is_some()
    }

    pub(super) fn zone(&self, address: IpAddr) -> &Zone {
        let (_, index) = self
            .zone_index
            .get_lpm(&address.into())
            .expect("the zones cover every address");
        &self.zones[*index]
    }

    pub(super) fn subnet_of(&self, zone: &Zone) -> Option<&Subnet> {
        Some(&self.subnets[zone.subnet?])
    }

    pub(super) fn subnet(&self, address: IpAddr) -> Option<&Subnet> {
        self.subnet_of(self.zone(address))
    }

    /// Present if two addresses are in one data network whose UEs may send to each other.
    pub(super) fn peering(&self, source: IpAddr, destination: IpAddr) -> Option<&Peering> {
        let shared = self
            .zone(source)
            .pool
            .filter(|ours| self.zone(destination).pool == Some(*ours))?;
        self.data_networks[shared].peering.as_ref()
    }

    pub(super) fn data_network(&self, name: &str) -> Option<&DataNetwork> {
        self.data_networks
            .iter()
            .find(|network| network.name == name)
    }
}

impl Zone {
    pub fn is_open_to(&self, network: &str) -> bool {
        self.closed_except_to
            .as_ref()
            .is_none_or(|granted| granted.iter().any(|name| name == network))
    }
}

/// Folds every list of prefixes into one, so that a packet needs one lookup.
fn divide(
    networks: &[DataNetwork],
    subnets: &[Subnet],
    closed: &[IpNet],
) -> (Vec<Zone>, JointPrefixMap<IpNet, usize>) {
    let subnet_index = index(subnets.iter().map(|subnet| &subnet.prefixes));
    let pool_index = index(networks.iter().map(|network| &network.pools));
    let closed_index = JointPrefixSet::from_iter(closed.iter().copied());
    let zone_of = |prefix: &IpNet| {
        let closure = closed_index
            .get_lpm(prefix)
            .map(|closed| closed.prefix_len());
        let subnet = subnet_index.get_lpm(prefix);
        let granted = networks
            .iter()
            .filter(|network| network.longest_grant(prefix) >= closure);
        Zone {
            subnet: subnet.map(|(_, index)| *index),
            pool: pool_index.get_lpm(prefix).map(|(_, index)| *index),
            is_open_as_subnet: subnet
                .is_some_and(|(prefix, _)| Some(prefix.prefix_len()) >= closure),
            closed_except_to: closure
                .map(|_| granted.map(|network| network.name.clone()).collect()),
        }
    };
    let listed = networks
        .iter()
        .flat_map(|network| network.pools.iter().chain(&network.allow));
    let listed = listed
        .chain(subnets.iter().flat_map(|subnet| &subnet.prefixes))
        .chain(closed);
    let (mut zones, mut numbers, mut index) = (Vec::new(), HashMap::new(), JointPrefixMap::new());
    for prefix in listed.copied().chain(everywhere()) {
        let number = numbers.entry(zone_of(&prefix)).or_insert_with_key(|zone| {
            zones.push(zone.clone());
            zones.len() - 1
        });
        index.insert(prefix, *number);
    }
    (zones, index)
}

fn everywhere() -> impl Iterator<Item = IpNet> {
    ["0.0.0.0/0", "::/0"].into_iter().flat_map(prefix)
}

impl Subnet {
    fn parse(subnet: &wire::Subnet) -> Result<Self, RuleError> {
        let mut hosts = HashMap::<_, Vec<_>>::new();
        for host in &subnet.hosts {
            let address = address(&host.address)?;
            host.names
                .iter()
                .for_each(|name| hosts.entry(name.clone()).or_default().push(address));
        }
        Ok(Self {
            name: subnet.name.clone(),
            local_network: subnet.local_network.clone(),
            prefixes: prefixes(&subnet.prefixes)?,
            nat: subnet.nat,
            interface: Some(subnet.interface.clone()).filter(|name| !name.is_empty()),
            next_hop: (!subnet.next_hop.is_empty())
                .then(|| address(&subnet.next_hop))
                .transpose()?,
            closed: subnet.closed,
            interface_index: None,
            hosts,
        })
    }
}

impl Peering {
    pub fn next_hop(&self, destination: IpAddr) -> Option<IpAddr> {
        Some(*self.routes.get_lpm(&destination.into())?.1)
    }
}

impl DataNetwork {
    fn parse(network: &wire::DataNetwork) -> Result<Self, RuleError> {
        let peering = network.peering.as_ref().map(|peering| {
            let routes = peering
                .routes
                .iter()
                .map(|route| Ok((prefix(&route.prefix)?, address(&route.via)?)));
            Ok(Peering {
                teid: Teid(peering.teid),
                routes: routes.collect::<Result<_, _>>()?,
            })
        });
        let (pools, allow) = (prefixes(&network.pools)?, prefixes(&network.allow)?);
        Ok(Self {
            name: network.name.clone(),
            pools,
            nat: network.nat,
            allow,
            peering: peering.transpose()?,
        })
    }

    fn longest_grant(&self, destination: &IpNet) -> Option<u8> {
        self.allow
            .iter()
            .filter(|prefix| prefix.contains(destination))
            .map(IpNet::prefix_len)
            .max()
    }
}

/// From each prefix to the position of the list that holds it.
fn index<'a>(lists: impl Iterator<Item = &'a Vec<IpNet>>) -> JointPrefixMap<IpNet, usize> {
    lists
        .enumerate()
        .flat_map(|(position, list)| list.iter().map(move |prefix| (*prefix, position)))
        .collect()
}

fn prefixes(texts: &[String]) -> Result<Vec<IpNet>, RuleError> {
    texts.iter().map(|text| prefix(text)).collect()
}
