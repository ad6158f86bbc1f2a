use std::net::IpAddr;

use anyhow::{Context, Result, ensure};

use crate::flags::Flags;

/// Where the gateway's tunnels meet the network.
pub struct TunnelLink {
    pub bind: IpAddr,
    pub advertise: IpAddr,
    pub mtu: u16,
}

impl TunnelLink {
    pub fn find(flags: &Flags) -> Result<Self> {
        let addresses = local_addresses()?;
        let bind = match &flags.interface {
            Some(wanted) => {
                let found = addresses
                    .iter()
                    .find(|(name, _)| name == wanted)
                    .map(|(_, address)| *address);
                found.with_context(|| {
                    format!("--interface {wanted}: no such interface has an address")
                })?
            }
            None => flags
                .bind_address
                .context("set --bind-address or --interface")?,
        };
        let advertise = flags.advertise_address.unwrap_or(bind);
        ensure!(
            !advertise.is_unspecified(),
            "peers cannot send to {advertise}: set --advertise-address"
        );
        let interface = addresses.iter().find(|(_, address)| *address == bind);
        let found = interface
            .and_then(|(name, _)| super::read_number(&format!("/sys/class/net/{name}/mtu")));
        // An address on loopback says nothing about the real links.
        let mtu = flags
            .mtu
            .or(found.and_then(|mtu| mtu.try_into().ok()))
            .unwrap_or(1500);
        Ok(Self {
            bind,
            advertise,
            mtu,
        })
    }
}

/// Each address of this machine that is not link-local, with its interface. IPv4 comes first.
pub(super) fn local_addresses() -> Result<Vec<(String, IpAddr)>> {
    let entries = nix::ifaddrs::getifaddrs().context("listing addresses")?;
    let mut found = Vec::from_iter(entries.filter_map(|entry| {
        let v6 = entry
            .address?
            .as_sockaddr_in6()
            .map(|v6| v6.ip())
            .filter(|v6| !v6.is_unicast_link_local());
        let address = entry
            .address?
            .as_sockaddr_in()
            .map(|v4| IpAddr::V4(v4.ip()))
            .or(v6.map(IpAddr::V6));
        Some((entry.interface_name, address?))
    }));
    found.sort_by_key(|(_, address)| address.is_ipv6());
    Ok(found)
}
