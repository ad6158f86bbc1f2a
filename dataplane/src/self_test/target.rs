//! Choosing the ways that are tested, and the addresses to test them with.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use baton_proto as wire;
use ipnet::IpNet;

use crate::rules::{Config, Subnet, SubnetScope};

/// The most ways that one gateway tests. Data networks come before subnets.
pub const MAX_TARGETS: usize = 256;
/// How many of a prefix's addresses are tried in the search for one to test with.
const MAX_CANDIDATES: usize = 8;

/// The IPv4 address that stands for the internet. It belongs to the sink AS112 (RFC 7535), since
/// hosts often refuse the ranges that are reserved for tests. No test gets that far.
const INTERNET_V4: Ipv4Addr = Ipv4Addr::new(192, 31, 196, 1);
/// The same sink's IPv6 address.
const INTERNET_V6: Ipv6Addr = Ipv6Addr::new(0x2001, 4, 0x112, 0, 0, 0, 0, 1);

/// The way to one network in one version of IP.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Target {
    pub network: Network,
    /// The address pool from which the tests' source is taken.
    pub pool: IpNet,
    /// The address in the network to which the tests are routed.
    pub destination: IpAddr,
    /// Whether the tests must leave with the gateway's own address.
    pub nat: bool,
    /// Whether a reply would come back to this gateway, and not to another.
    pub gets_replies: bool,
    /// Whether the network is a subnet that names neither an interface nor a next hop.
    pub follows_host_routes: bool,
}

/// A network that UEs' traffic leaves for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Network {
    DataNetwork(String),
    /// A subnet, by its name in the configuration.
    Subnet(String),
}

/// The ways that a configuration asks to have tested. `own_addresses` are the machine's.
pub fn targets(config: &Config, own_addresses: &[IpAddr]) -> Vec<Target> {
    let mut targets = Vec::new();
    for network in &config.data_networks {
        for pool in &network.tested_pools {
            let destination = match pool {
                IpNet::V4(_) => INTERNET_V4.into(),
                IpNet::V6(_) => INTERNET_V6.into(),
            };
            // A subnet can cover the whole internet, and is then tested in its place.
            if config.subnet_by_address(destination).is_some() {
                continue;
            }
            targets.push(Target {
                network: Network::DataNetwork(network.name.clone()),
                pool: *pool,
                destination,
                nat: network.nat,
                gets_replies: network.nat || config.announced.contains(pool),
                follows_host_routes: false,
            });
        }
    }
    for subnet in config.subnets.iter().filter(|subnet| subnet.is_tested) {
        for is_ipv4 in [true, false] {
            targets.extend(subnet_target(config, subnet, is_ipv4, own_addresses));
        }
    }
    targets.truncate(MAX_TARGETS);
    targets
}

/// The way to a subnet in one version of IP, if both the subnet and some UEs have that version.
fn subnet_target(
    config: &Config,
    subnet: &Subnet,
    is_ipv4: bool,
    own_addresses: &[IpAddr],
) -> Option<Target> {
    let pools = config.data_networks.iter().flat_map(|it| &it.pools);
    let pools = pools.filter(|pool| pool.addr().is_ipv4() == is_ipv4);
    let pool = pools.min_by_key(|pool| pool.prefix_len())?;

    let prefixes = subnet.prefixes.iter();
    let prefixes = prefixes.filter(|prefix| prefix.addr().is_ipv4() == is_ipv4);
    let mut candidates = prefixes.flat_map(candidate_destinations);
    let destination = candidates.find(|address| {
        let zone = config.zones.lookup(*address);
        let owner = config.subnet_by_zone(zone);
        owner.is_some_and(|owner| owner.name == subnet.name)
            && zone.is_open_as_subnet
            && zone.pool.is_none()
            && !own_addresses.contains(address)
    })?;
    Some(Target {
        network: Network::Subnet(subnet.name.clone()),
        pool: *pool,
        destination,
        nat: subnet.nat,
        gets_replies: subnet.nat,
        follows_host_routes: subnet.interface.is_none() && subnet.next_hop.is_none(),
    })
}

/// The first few addresses of a prefix that a host could have, and then the internet's if it is in
/// the prefix, as it is in a default route.
fn candidate_destinations(prefix: &IpNet) -> impl Iterator<Item = IpAddr> {
    // The first address of an IPv6 prefix is the anycast address of its routers (RFC 4291).
    let is_anycast = prefix.addr().is_ipv6() && prefix.prefix_len() < 127;
    let hosts = prefix.hosts().skip(is_anycast.into()).take(MAX_CANDIDATES);
    let internet = [IpAddr::from(INTERNET_V4), IpAddr::from(INTERNET_V6)];
    hosts.chain(
        internet
            .into_iter()
            .filter(|address| prefix.contains(address)),
    )
}

impl Target {
    /// Where to send the ping that `next_hop` is to answer, if an answer could come back.
    ///
    /// A data network's router is pinged itself. A subnet's is outside the subnet, and a link-local
    /// one cannot be addressed. Those answer with a Time Exceeded for the destination behind them.
    pub fn ping_destination(&self, next_hop: IpAddr) -> Option<IpAddr> {
        if !self.gets_replies {
            return None;
        }
        let is_addressable = match (next_hop, self.destination) {
            (IpAddr::V4(router), IpAddr::V4(_)) => !router.is_link_local(),
            (IpAddr::V6(router), IpAddr::V6(_)) => !router.is_unicast_link_local(),
            _ => false,
        };
        if is_addressable && matches!(self.network, Network::DataNetwork(_)) {
            return Some(next_hop);
        }
        Some(self.destination)
    }

    /// The report of a fault on this way.
    pub fn fault(&self, cause: impl fmt::Display) -> wire::Fault {
        let (place, name) = match &self.network {
            Network::DataNetwork(name) => (wire::FaultPlace::DataNetwork, name),
            Network::Subnet(name) => (wire::FaultPlace::Subnet, name),
        };
        let version = if self.destination.is_ipv4() { 4 } else { 6 };
        let network = &self.network;
        wire::Fault {
            place: place.into(),
            name: name.clone(),
            message: format!("IPv{version} traffic with {network} is lost: {cause}"),
            ip_version: version,
        }
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DataNetwork(name) => write!(f, "DataNetwork {name}"),
            Self::Subnet(name) => SubnetScope::of(name).fmt(f),
        }
    }
}
