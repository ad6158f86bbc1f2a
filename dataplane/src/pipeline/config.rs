//! What a gateway knows of the networks around it, and which of them UEs may reach.

use std::{collections::HashMap, net::IpAddr, time::Duration};

use baton_gtpu::Teid;
use baton_proto as wire;
use ipnet::IpNet;
use prefix_trie::joint::{JointPrefixMap, JointPrefixSet};

use super::{
    DropReason, RuleError,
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
    pub(super) address: IpAddr,
    pub(super) usage_period: Duration,
    subnet_index: JointPrefixMap<IpNet, usize>,
    ue_prefixes: JointPrefixMap<IpNet, usize>,
    closed: JointPrefixSet<IpNet>,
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
    /// It overlaps another, so the kernel should know nothing of it.
    pub closed: bool,
    /// By name.
    pub(super) hosts: HashMap<String, Vec<IpAddr>>,
}

impl Config {
    /// `own_addresses` are the machine's, which only it knows.
    pub fn parse(config: &wire::Config, own_addresses: &[IpAddr]) -> Result<Self, RuleError> {
        let data_networks =
            config.data_networks.iter().map(DataNetwork::parse).collect::<Result<Vec<_>, _>>()?;
        let subnets = config.subnets.iter().map(Subnet::parse).collect::<Result<Vec<_>, _>>()?;
        let mut closed = prefixes(&config.closed)?;
        closed.extend(ALWAYS_CLOSED.into_iter().flat_map(prefix));
        closed.extend(own_addresses.iter().copied().map(IpNet::from));
        Ok(Self {
            address: address(&config.address)?,
            usage_period: Duration::from_millis(config.usage_period_ms),
            subnet_index: index(subnets.iter().map(|subnet| &subnet.prefixes)),
            ue_prefixes: index(data_networks.iter().map(|network| &network.pools)),
            closed: closed.into_iter().collect(),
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

    /// Whether an address is in some data network's pools.
    pub fn is_pooled(&self, address: IpAddr) -> bool {
        self.ue_prefixes.get_lpm(&address.into()).is_some()
    }

    /// The subnet that holds an address, and the length of the prefix that matched.
    pub(super) fn subnet(&self, address: IpAddr) -> Option<(&Subnet, u8)> {
        let (prefix, index) = self.subnet_index.get_lpm(&address.into())?;
        Some((&self.subnets[*index], prefix.prefix_len()))
    }

    /// Present if two addresses are in one data network whose UEs may send to each other.
    pub(super) fn peering(&self, source: IpAddr, destination: IpAddr) -> Option<&Peering> {
        let network = |address: IpAddr| Some(*self.ue_prefixes.get_lpm(&address.into())?.1);
        let shared = network(source).filter(|ours| network(destination) == Some(*ours))?;
        self.data_networks[shared].peering.as_ref()
    }

    pub(super) fn data_network(&self, name: &str) -> Option<&DataNetwork> {
        self.data_networks.iter().find(|network| network.name == name)
    }

    /// A closed range opens only to a grant that names it: `granted` gives the longest grant's length.
    pub(super) fn check_open(
        &self,
        destination: IpAddr,
        granted: impl FnOnce() -> Option<u8>,
    ) -> Result<(), DropReason> {
        match self.closed.get_lpm(&destination.into()) {
            Some(closed) if granted() < Some(closed.prefix_len()) => Err(DropReason::ClosedDestination),
            _ => Ok(()),
        }
    }
}

impl Subnet {
    fn parse(subnet: &wire::Subnet) -> Result<Self, RuleError> {
        let mut hosts = HashMap::<_, Vec<_>>::new();
        for host in &subnet.hosts {
            let address = address(&host.address)?;
            host.names.iter().for_each(|name| hosts.entry(name.clone()).or_default().push(address));
        }
        Ok(Self {
            name: subnet.name.clone(),
            local_network: subnet.local_network.clone(),
            prefixes: prefixes(&subnet.prefixes)?,
            nat: subnet.nat,
            interface: Some(subnet.interface.clone()).filter(|name| !name.is_empty()),
            next_hop: (!subnet.next_hop.is_empty()).then(|| address(&subnet.next_hop)).transpose()?,
            closed: subnet.closed,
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
            let routes =
                peering.routes.iter().map(|route| Ok((prefix(&route.prefix)?, address(&route.via)?)));
            Ok(Peering { teid: Teid(peering.teid), routes: routes.collect::<Result<_, _>>()? })
        });
        let (pools, allow) = (prefixes(&network.pools)?, prefixes(&network.allow)?);
        Ok(Self { name: network.name.clone(), pools, nat: network.nat, allow, peering: peering.transpose()? })
    }

    pub(super) fn longest_grant(&self, destination: IpAddr) -> Option<u8> {
        self.allow.iter().filter(|prefix| prefix.contains(&destination)).map(IpNet::prefix_len).max()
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
