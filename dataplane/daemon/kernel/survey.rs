//! The machine's addresses, and the settings that silently eat traffic.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use anyhow::Result;
use rtnetlink::{
    Handle, LinkUnspec,
    packet_route::link::{AfSpecInet, AfSpecUnspec, InetDevConf, LinkAttribute},
};

use super::{DEVICE, link::local_addresses, read_number};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Survey {
    pub addresses: Vec<IpAddr>,
    /// `ip_forward` is on, so the machine is a router for more than this gateway.
    pub is_router: bool,
    pub warnings: Vec<String>,
    /// The same for IPv6.
    pub is_ipv6_router: bool,
    /// Those with an address, by name.
    pub interfaces: BTreeMap<String, Interface>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Interface {
    pub index: u32,
    pub addresses: Vec<IpAddr>,
    /// Absent unless it is Ethernet.
    pub mac: Option<[u8; 6]>,
    /// Absent for a virtual one.
    pub driver: Option<String>,
    /// An interface that went down has lost its routes, even if it is up again.
    carrier_changes: Option<u64>,
}

impl Survey {
    /// Turning on the machine-wide setting would stop it from hearing its own routers, so that is
    /// left to its owner. Linux 6.17 added one for each interface.
    pub(super) fn forward_ipv6(&self) -> Result<(), String> {
        let interfaces = self
            .interfaces
            .keys()
            .map(String::as_str)
            .filter(|name| *name != "lo")
            .chain([DEVICE]);
        for interface in interfaces.filter(|_| !self.is_ipv6_router) {
            std::fs::write(format!("/proc/sys/net/ipv6/conf/{interface}/force_forwarding"), "1").map_err(|_| {
            "IPv6 forwarding is off: set the pool's network.ipv6Forwarding, or on a host net.ipv6.conf.all.forwarding"
        })?;
        }
        Ok(())
    }

    pub(super) async fn take(netlink: &Handle) -> Result<Self> {
        let addresses = local_addresses()?;
        let named = addresses
            .iter()
            .map(|(name, _)| name.as_str())
            .filter(|name| *name != "lo");
        let setting = |interface: &str, name| {
            read_number(&format!("/proc/sys/net/ipv4/conf/{interface}/{name}"))
        };
        let (mut warnings, mut strict) = (Vec::new(), Vec::new());
        for interface in named.chain([DEVICE]).collect::<BTreeSet<_>>() {
            if setting(interface, "forwarding") == Some(0)
                && let Err(error) = enable_forwarding(netlink, interface).await
            {
                warnings.push(format!(
                    "ip_forward is off on {interface} and cannot be turned on: {error}"
                ));
            }
            // The kernel takes the larger of the two; 1 is strict and 2 is loose.
            if interface != DEVICE
                && setting(interface, "rp_filter").max(setting("all", "rp_filter")) == Some(1)
            {
                strict.push(interface);
            }
        }
        if !strict.is_empty() {
            warnings.push(format!(
                "rp_filter is strict on {}: packets are dropped unless the route back to their sender uses the \
                 interface that they came in on",
                strict.join(", ")
            ));
        }
        let interface = |(name, _): &(String, _)| {
            let read = |file| read_number(&format!("/sys/class/net/{name}/{file}"));
            Some((
                name.clone(),
                Interface {
                    index: read("ifindex")?.try_into().ok()?,
                    addresses: addresses
                        .iter()
                        .filter(|(other, _)| other == name)
                        .map(|(_, address)| *address)
                        .collect(),
                    mac: mac(name).filter(|_| read("type") == Some(nix::libc::ARPHRD_ETHER.into())),
                    driver: driver(name),
                    carrier_changes: read("carrier_changes"),
                },
            ))
        };
        Ok(Self {
            interfaces: addresses.iter().filter_map(interface).collect(),
            addresses: addresses.iter().map(|(_, address)| *address).collect(),
            is_router: setting("all", "forwarding") == Some(1),
            is_ipv6_router: read_number("/proc/sys/net/ipv6/conf/all/forwarding") == Some(1),
            warnings,
        })
    }
}

/// Through netlink, because `/proc/sys` is read-only in a pod.
pub async fn enable_forwarding(netlink: &Handle, interface: &str) -> Result<(), rtnetlink::Error> {
    let mut settings = InetDevConf::default();
    settings.forwarding = 1;
    let request = AfSpecUnspec::Inet(vec![AfSpecInet::DevConfRequest(settings)]);
    let link = LinkUnspec::new_with_name(interface)
        .append_extra_attribute(LinkAttribute::AfSpecUnspec(vec![request]));
    netlink.link().set(link.build()).execute().await
}

fn mac(interface: &str) -> Option<[u8; 6]> {
    let text = std::fs::read_to_string(format!("/sys/class/net/{interface}/address")).ok()?;
    text.trim()
        .split(':')
        .map(|byte| u8::from_str_radix(byte, 16).ok())
        .collect::<Option<Vec<_>>>()?
        .try_into()
        .ok()
}

fn driver(interface: &str) -> Option<String> {
    let link = std::fs::read_link(format!("/sys/class/net/{interface}/device/driver")).ok()?;
    Some(link.file_name()?.to_str()?.to_owned())
}
