//! What a gateway knows of the networks around it, and which of them UEs may reach.

use std::net::{IpAddr, Ipv4Addr};

use baton_proto as wire;
use ipnet::Ipv4Net;
use prefix_trie::{PrefixMap, PrefixSet};

use super::{DropReason, RuleError};

/// "This network", loopback, link-local, multicast, and reserved with broadcast.
const ALWAYS_CLOSED: [([u8; 4], u8); 5] = [
    ([0, 0, 0, 0], 8),
    ([127, 0, 0, 0], 8),
    ([169, 254, 0, 0], 16),
    ([224, 0, 0, 0], 4),
    ([240, 0, 0, 0], 4),
];

#[derive(Clone, Debug)]
pub struct Config {
    pub data_networks: Vec<DataNetwork>,
    pub subnets: Vec<Subnet>,
    pub(super) address: IpAddr,
    subnet_index: PrefixMap<Ipv4Net, usize>,
    ue_prefixes: PrefixSet<Ipv4Net>,
    closed: PrefixSet<Ipv4Net>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DataNetwork {
    pub name: String,
    pub pools: Vec<Ipv4Net>,
    pub nat: bool,
    pub allow: Vec<Ipv4Net>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Subnet {
    pub name: String,
    pub local_network: String,
    pub prefixes: Vec<Ipv4Net>,
    pub nat: bool,
}

impl Config {
    /// `own_addresses` are the machine's, which only it knows.
    pub fn parse(config: &wire::Config, own_addresses: &[Ipv4Addr]) -> Result<Self, RuleError> {
        let data_networks = config.data_networks.iter().map(|network| {
            let (pools, allow) = (prefixes(&network.pools)?, prefixes(&network.allow)?);
            Ok(DataNetwork { name: network.name.clone(), pools, nat: network.nat, allow })
        });
        let data_networks = data_networks.collect::<Result<Vec<_>, RuleError>>()?;
        let subnets = config.subnets.iter().map(|subnet| {
            Ok(Subnet {
                name: subnet.name.clone(),
                local_network: subnet.local_network.clone(),
                prefixes: prefixes(&subnet.prefixes)?,
                nat: subnet.nat,
            })
        });
        let subnets = subnets.collect::<Result<Vec<_>, RuleError>>()?;
        let indexed = subnets.iter().enumerate();
        let mut closed = prefixes(&config.closed)?;
        closed.extend(ALWAYS_CLOSED.map(|(address, length)| Ipv4Net::new_assert(address.into(), length)));
        closed.extend(own_addresses.iter().copied().map(Ipv4Net::from));
        Ok(Self {
            address: wire::decode_address(&config.address).ok_or(RuleError::BadAddress)?,
            subnet_index: indexed
                .flat_map(|(i, subnet)| subnet.prefixes.iter().map(move |p| (*p, i)))
                .collect(),
            ue_prefixes: data_networks.iter().flat_map(|network| &network.pools).copied().collect(),
            closed: closed.into_iter().collect(),
            data_networks,
            subnets,
        })
    }

    /// Whether an address is in some data network's pools.
    pub fn is_pooled(&self, address: Ipv4Addr) -> bool {
        self.ue_prefixes.get_lpm(&address.into()).is_some()
    }

    /// The subnet that holds an address, and the length of the prefix that matched.
    pub(super) fn subnet(&self, address: Ipv4Addr) -> Option<(&Subnet, u8)> {
        let (prefix, index) = self.subnet_index.get_lpm(&address.into())?;
        Some((&self.subnets[*index], prefix.prefix_len()))
    }

    pub(super) fn data_network(&self, name: &str) -> Option<&DataNetwork> {
        self.data_networks.iter().find(|network| network.name == name)
    }

    /// A closed range opens only to a grant that names it: `granted` gives the longest grant's length.
    pub(super) fn check_open(
        &self,
        destination: Ipv4Addr,
        granted: impl FnOnce() -> Option<u8>,
    ) -> Result<(), DropReason> {
        match self.closed.get_lpm(&destination.into()) {
            Some(closed) if granted() < Some(closed.prefix_len()) => Err(DropReason::ClosedDestination),
            _ => Ok(()),
        }
    }
}

impl DataNetwork {
    pub(super) fn longest_grant(&self, destination: Ipv4Addr) -> Option<u8> {
        self.allow.iter().filter(|prefix| prefix.contains(&destination)).map(Ipv4Net::prefix_len).max()
    }
}

fn prefixes(texts: &[String]) -> Result<Vec<Ipv4Net>, RuleError> {
    let parse =
        |text: &String| text.parse().map(|net: Ipv4Net| net.trunc()).map_err(|_| RuleError::BadPrefix);
    texts.iter().map(parse).collect()
}
