//! Resolves a trace's destination: an IP address, a subnet's host or another UE, and a port.

use std::net::IpAddr;

use anyhow::{Context, Result};
use baton_crds::{LocalNetwork, Name, Segment, Subnet, UserEquipment};
use kube::ResourceExt;

use super::source::source_address;
use crate::{cluster::Cluster, ue::sessions};

/// Where a traced packet goes.
pub struct Destination {
    pub address: IpAddr,
    pub port: Option<u16>,
}

/// A host that has the name that is being resolved.
struct HostMatch {
    address: IpAddr,
    /// The host is in a subnet or a local network that one of the UE's sessions reaches.
    is_reached: bool,
}

/// Resolves `HOST` or `HOST:PORT` as the UE would.
pub async fn resolve(cluster: &Cluster, ue: &UserEquipment, text: &str) -> Result<Destination> {
    // This comes first because the last colon of a bare IPv6 address starts no port.
    if let Some(address) = parse_address(text) {
        return Ok(Destination {
            address,
            port: None,
        });
    }
    let (host, port) = split_port(text)?;
    let address = match parse_address(host) {
        Some(address) => address,
        None => resolve_name(cluster, ue, host).await?,
    };
    Ok(Destination { address, port })
}

/// Parses an IP address, which may be in brackets.
fn parse_address(text: &str) -> Option<IpAddr> {
    text.trim_matches(['[', ']']).parse().ok()
}

/// Splits `HOST:PORT` at its last colon, if it has one.
fn split_port(text: &str) -> Result<(&str, Option<u16>)> {
    let Some((host, port)) = text.rsplit_once(':') else {
        return Ok((text, None));
    };
    let number = port
        .parse()
        .with_context(|| format!("{port:?} is not a port's number"))?;
    Ok((host, Some(number)))
}

/// Looks a name up among the hosts of subnets and local networks, and then among the UEs.
///
/// This machine's resolver is not asked, since it might not answer as the UE's does.
async fn resolve_name(cluster: &Cluster, ue: &UserEquipment, name: &str) -> Result<IpAddr> {
    if let Some(address) = host_address(cluster, ue, name).await? {
        return Ok(address);
    }
    ue_address(cluster, name).await.with_context(|| {
        format!("{name} is neither an IP address, a subnet's host nor an attached UE")
    })
}

/// The address of the host with this name.
///
/// Gateways answer DNS queries from the UE's own subnets, so a host there is preferred. After that,
/// one is preferred whose IP version the UE has.
async fn host_address(cluster: &Cluster, ue: &UserEquipment, name: &str) -> Result<Option<IpAddr>> {
    let (subnets, networks) =
        futures::try_join!(cluster.list::<Subnet>(), cluster.list::<LocalNetwork>())?;
    let sessions = sessions(ue);
    let mut matches = Vec::new();
    for subnet in &subnets {
        let subnet_name = Name(subnet.name_any());
        let is_reached = sessions
            .iter()
            .any(|session| session.subnets.contains(&subnet_name));
        for address in addresses_named(&subnet.spec.segment, name) {
            matches.push(HostMatch {
                address,
                is_reached,
            });
        }
    }
    for network in &networks {
        let network_name = Name(network.name_any());
        let is_reached = sessions
            .iter()
            .any(|session| session.serving.local_network.as_ref() == Some(&network_name));
        for address in addresses_named(&network.spec.segment, name) {
            matches.push(HostMatch {
                address,
                is_reached,
            });
        }
    }
    let best = matches
        .iter()
        .min_by_key(|host| (!host.is_reached, !can_send_to(ue, host.address)));
    Ok(best.map(|host| host.address))
}

/// The addresses of a segment's hosts that have a name, which is compared as in DNS.
fn addresses_named(segment: &Segment, name: &str) -> Vec<IpAddr> {
    let name = name.trim_end_matches('.');
    let mut addresses = Vec::new();
    for host in &segment.hosts {
        let mut names = host.names.iter();
        if names.any(|known| known.0.eq_ignore_ascii_case(name)) {
            addresses.push(host.address.0);
        }
    }
    addresses
}

/// Whether one of the UE's sessions has an address of the destination's IP version.
fn can_send_to(ue: &UserEquipment, destination: IpAddr) -> bool {
    sessions(ue)
        .iter()
        .any(|session| source_address(&session.serving, destination).is_some())
}

/// The first address of another UE's first session, if there is such a UE and it is attached.
async fn ue_address(cluster: &Cluster, key: &str) -> Option<IpAddr> {
    let ue = cluster.find_ue(key).await.ok()?;
    let path = &sessions(&ue).first()?.serving;
    let prefix = *path.prefixes().first()?;
    source_address(path, prefix.addr())
}
