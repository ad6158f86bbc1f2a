use std::net::Ipv4Addr;

use anyhow::{Context, Result, ensure};

use crate::flags::Flags;

/// Where the gateway's tunnels meet the network.
pub struct TunnelLink {
    pub bind: Ipv4Addr,
    pub advertise: Ipv4Addr,
    pub mtu: u16,
}

impl TunnelLink {
    pub fn find(flags: &Flags) -> Result<Self> {
        let addresses = local_addresses()?;
        let bind = match &flags.interface {
            Some(wanted) => {
                let found = addresses.iter().find(|(name, _)| name == wanted).map(|(_, address)| *address);
                found
                    .with_context(|| format!("--interface {wanted}: no such interface has an IPv4 address"))?
            }
            None => flags.bind_address.context("set --bind-address or --interface")?,
        };
        let advertise = flags.advertise_address.unwrap_or(bind);
        ensure!(!advertise.is_unspecified(), "peers cannot send to {advertise}: set --advertise-address");
        let interface = addresses.iter().find(|(_, address)| *address == bind);
        let found = interface.and_then(|(name, _)| super::read_number(&format!("/sys/class/net/{name}/mtu")));
        // An address on loopback says nothing about the real links.
        let mtu = flags.mtu.or(found.and_then(|mtu| mtu.try_into().ok())).unwrap_or(1500);
        Ok(Self { bind, advertise, mtu })
    }
}

/// Each IPv4 address of this machine, with its interface.
pub(super) fn local_addresses() -> Result<Vec<(String, Ipv4Addr)>> {
    let entries = nix::ifaddrs::getifaddrs().context("listing addresses")?;
    Ok(entries
        .filter_map(|entry| Some((entry.interface_name, entry.address?.as_sockaddr_in()?.ip())))
        .collect())
}
