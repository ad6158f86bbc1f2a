//! The data networks and subnets that a gateway stands in front of.

use std::{collections::HashMap, fmt, net::IpAddr};

use baton_gtpu::Teid;
use baton_proto as wire;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::error::{RuleError, parse_address, parse_prefix, parse_prefixes};

/// An APN or DNN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DataNetwork {
    pub name: String,
    /// Every prefix from which the network's UEs get addresses, on any gateway.
    pub pools: Vec<IpNet>,
    /// Whether uplink leaves through NAT.
    pub nat: bool,
    /// Prefixes that the network's UEs may reach although they are closed.
    pub allow: Vec<IpNet>,
    /// How the network's UEs reach each other, if they may.
    pub(super) peering: Option<Peering>,
    /// The pools from whose addresses the way to the network is tested.
    pub(crate) tested_pools: Vec<IpNet>,
}

/// How a data network's UE-to-UE traffic passes between gateways.
#[derive(Clone, Debug)]
pub struct Peering {
    /// The TEID of that traffic, which is the same on every gateway.
    pub teid: Teid,
    /// The next gateway toward each pool.
    routes: JointPrefixMap<IpNet, IpAddr>,
}

/// A part of a local network, or the whole of one that has no parts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Subnet {
    pub name: String,
    /// The name of the local network that the subnet is in.
    pub local_network: String,
    pub prefixes: Vec<IpNet>,
    /// Whether uplink leaves through NAT.
    pub nat: bool,
    /// The interface that leads to the subnet, if the machine's own routes do not decide.
    pub interface: Option<String>,
    /// The router that leads to the subnet, if the machine's own routes do not decide.
    pub next_hop: Option<IpAddr>,
    /// The index of `interface`, once the daemon has found it.
    pub interface_index: Option<u32>,
    /// Whether the subnet overlaps another, so that the kernel should know nothing of it.
    pub closed: bool,
    /// Whether the way to the subnet is tested.
    pub(crate) is_tested: bool,
    /// The addresses of the subnet's hosts, by DNS name.
    pub(crate) hosts: HashMap<String, Vec<IpAddr>>,
}

/// The API object that a [`Subnet`] stands for, with that object's name.
pub enum SubnetScope<'a> {
    /// A Subnet object.
    Subnet(&'a str),
    /// A LocalNetwork that is not divided into Subnets.
    UndividedNetwork(&'a str),
}

impl DataNetwork {
    /// Checks a data network from the operator.
    pub(super) fn parse(network: &wire::DataNetwork) -> Result<Self, RuleError> {
        Ok(Self {
            name: network.name.clone(),
            pools: parse_prefixes(&network.pools)?,
            nat: network.nat,
            allow: parse_prefixes(&network.allow)?,
            peering: network.peering.as_ref().map(Peering::parse).transpose()?,
            tested_pools: parse_prefixes(&network.tested_pools)?,
        })
    }

    /// The gateways to which the network's UE-to-UE traffic is passed.
    pub(crate) fn peering_gateways(&self) -> impl Iterator<Item = IpAddr> {
        let peerings = self.peering.iter();
        peerings.flat_map(|peering| peering.routes.values().copied())
    }

    /// Whether an `allow` entry covers `destination`, and is at least `min_len` bits long.
    pub(super) fn allows(&self, destination: &IpNet, min_len: u8) -> bool {
        self.allow
            .iter()
            .any(|allowed| allowed.contains(destination) && allowed.prefix_len() >= min_len)
    }
}

impl Peering {
    /// Checks a peering from the operator.
    fn parse(peering: &wire::Peering) -> Result<Self, RuleError> {
        let mut routes = JointPrefixMap::new();
        for route in &peering.routes {
            routes.insert(parse_prefix(&route.prefix)?, parse_address(&route.via)?);
        }
        Ok(Self {
            teid: Teid(peering.teid),
            routes,
        })
    }

    /// The next gateway toward a UE's address.
    pub fn next_hop(&self, destination: IpAddr) -> Option<IpAddr> {
        let (_, gateway) = self.routes.get_lpm(&destination.into())?;
        Some(*gateway)
    }
}

impl Subnet {
    /// Checks a subnet from the operator.
    pub(super) fn parse(subnet: &wire::Subnet) -> Result<Self, RuleError> {
        let mut hosts: HashMap<String, Vec<IpAddr>> = HashMap::new();
        for host in &subnet.hosts {
            let address = parse_address(&host.address)?;
            for name in &host.names {
                hosts.entry(name.clone()).or_default().push(address);
            }
        }
        let prefixes = parse_prefixes(&subnet.prefixes)?;
        let interface = match subnet.interface.as_str() {
            "" => None,
            name => Some(name.to_owned()),
        };
        let next_hop = match subnet.next_hop.as_slice() {
            [] => None,
            bytes => Some(parse_address(bytes)?),
        };
        Ok(Self {
            name: subnet.name.clone(),
            local_network: subnet.local_network.clone(),
            prefixes,
            nat: subnet.nat,
            interface,
            next_hop,
            interface_index: None,
            closed: subnet.closed,
            is_tested: subnet.tested,
            hosts,
        })
    }

    /// What the subnet stands for.
    pub(crate) fn scope(&self) -> SubnetScope<'_> {
        SubnetScope::of(&self.name)
    }
}

impl<'a> SubnetScope<'a> {
    /// What a subnet's name stands for. The protocol names an undivided network with a final slash.
    pub fn of(name: &'a str) -> Self {
        match name.strip_suffix('/') {
            Some(network) => Self::UndividedNetwork(network),
            None => Self::Subnet(name),
        }
    }
}

impl fmt::Display for SubnetScope<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Subnet(name) => write!(f, "Subnet {name}"),
            Self::UndividedNetwork(name) => write!(f, "LocalNetwork {name}"),
        }
    }
}
