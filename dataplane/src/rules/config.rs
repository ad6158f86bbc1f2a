//! What a gateway knows of the networks around it.

use std::{net::IpAddr, time::Duration};

use baton_proto as wire;
use ipnet::IpNet;

use super::{
    error::{RuleError, parse_address, parse_addresses, parse_prefix, parse_prefixes},
    networks::{DataNetwork, Peering, Subnet},
    zones::{ALL_ADDRESSES, Zone, Zones},
};

/// The ranges that are closed to UEs whatever the operator says.
const ALWAYS_CLOSED: [&str; 8] = [
    "0.0.0.0/8",      // "This network".
    "127.0.0.0/8",    // Loopback.
    "169.254.0.0/16", // Link-local.
    "224.0.0.0/4",    // Multicast.
    "240.0.0.0/4",    // Reserved, with broadcast.
    "::/80",          // Loopback, and IPv4-mapped addresses.
    "fe80::/10",      // Link-local.
    "ff00::/8",       // Multicast.
];

/// The rules that belong to no one session.
#[derive(Clone, Debug)]
pub struct Config {
    pub data_networks: Vec<DataNetwork>,
    pub subnets: Vec<Subnet>,
    /// The prefixes that routers should send here.
    pub announced: Vec<IpNet>,
    /// Whether nothing but the gateway uses its network namespace.
    pub has_own_namespace: bool,
    /// The base stations to send Echo Requests to.
    pub(crate) base_stations: Vec<IpAddr>,
    /// The gateways to probe with Echo Requests.
    pub(crate) neighbours: Vec<IpAddr>,
    /// How often usage records close. Zero means that they close only for other causes.
    pub(crate) usage_period: Duration,
    /// The prefixes from which GTP-U is accepted, beside the far ends of sessions' tunnels.
    pub(crate) peers: Vec<IpNet>,
    pub(crate) zones: Zones,
    address: IpAddr,
    /// The prefixes that the operator has closed.
    infrastructure: Vec<IpNet>,
}

impl Config {
    /// Checks a configuration from the operator. `own_addresses` are the machine's, which the
    /// operator does not know, and are closed to UEs.
    pub fn parse(config: &wire::Config, own_addresses: &[IpAddr]) -> Result<Self, RuleError> {
        let mut data_networks = Vec::new();
        for network in &config.data_networks {
            data_networks.push(DataNetwork::parse(network)?);
        }
        let mut subnets = Vec::new();
        for subnet in &config.subnets {
            subnets.push(Subnet::parse(subnet)?);
        }

        let infrastructure = parse_prefixes(&config.closed)?;
        let mut closed = infrastructure.clone();
        for text in ALWAYS_CLOSED {
            closed.push(parse_prefix(text)?);
        }
        closed.extend(own_addresses.iter().copied().map(IpNet::from));

        let address = parse_address(&config.address)?;
        let peers = if config.peers.is_empty() {
            ALL_ADDRESSES.to_vec()
        } else {
            parse_prefixes(&config.peers)?
        };
        Ok(Self {
            announced: parse_prefixes(&config.announced)?,
            has_own_namespace: config.own_namespace,
            base_stations: parse_addresses(&config.base_stations)?,
            neighbours: parse_addresses(&config.neighbours)?,
            usage_period: Duration::from_millis(config.usage_period_ms),
            zones: Zones::new(&data_networks, &subnets, &closed),
            data_networks,
            subnets,
            peers,
            address,
            infrastructure,
        })
    }

    /// Every prefix that the kernel must forward to or from.
    pub fn prefixes(&self) -> impl Iterator<Item = &IpNet> {
        let pools = self.data_networks.iter().flat_map(|network| &network.pools);
        let subnets = self.subnets.iter().flat_map(|subnet| &subnet.prefixes);
        pools.chain(subnets)
    }

    /// Whether any traffic leaves through NAT.
    pub fn has_nat(&self) -> bool {
        let mut open_subnets = self.subnets.iter().filter(|subnet| !subnet.closed);
        self.data_networks.iter().any(|network| network.nat)
            || open_subnets.any(|subnet| subnet.nat)
    }

    /// The GTP-U address that peers are told.
    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// The prefixes from which GTP-U is accepted, beside the far ends of sessions' tunnels.
    pub fn peers(&self) -> &[IpNet] {
        &self.peers
    }

    /// Whether the operator has named any base station or gateway to exchange GTP-U with.
    pub fn has_tunnel_peers(&self) -> bool {
        !self.base_stations.is_empty() || !self.neighbours.is_empty()
    }

    /// Whether the operator has closed an address, as it does the cluster's.
    pub fn is_infrastructure(&self, address: IpAddr) -> bool {
        self.infrastructure
            .iter()
            .any(|prefix| prefix.contains(&address))
    }

    /// Whether an address is in some data network's pools.
    pub fn is_pooled(&self, address: IpAddr) -> bool {
        self.zones.lookup(address).pool.is_some()
    }

    /// The subnet that a zone is in.
    pub(crate) fn subnet_by_zone(&self, zone: &Zone) -> Option<&Subnet> {
        Some(&self.subnets[zone.subnet?])
    }

    /// The subnet that an address is in.
    pub(crate) fn subnet_by_address(&self, address: IpAddr) -> Option<&Subnet> {
        self.subnet_by_zone(self.zones.lookup(address))
    }

    /// The subnet with a name.
    pub(crate) fn subnet_by_name(&self, name: &str) -> Option<&Subnet> {
        self.subnets.iter().find(|subnet| subnet.name == name)
    }

    /// The data network with a name.
    pub(crate) fn data_network(&self, name: &str) -> Option<&DataNetwork> {
        self.data_networks
            .iter()
            .find(|network| network.name == name)
    }

    /// The peering between two addresses, if both are in one data network whose UEs may send to
    /// each other.
    pub(crate) fn peering(&self, source: IpAddr, destination: IpAddr) -> Option<&Peering> {
        let network = self.zones.lookup(source).pool?;
        if self.zones.lookup(destination).pool != Some(network) {
            return None;
        }
        self.data_networks[network].peering.as_ref()
    }
}
