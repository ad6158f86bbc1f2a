//! Finds this machine's network interfaces and addresses, and changes their settings.

use std::{fs, net::IpAddr};

use anyhow::{Context, Result};
use ipnet::IpNet;
use nix::{libc, net::if_::if_nametoindex, sys::socket::SockaddrStorage};
use rtnetlink::{
    Handle, LinkUnspec,
    packet_core::{DefaultNla, Emitable},
    packet_route::link::{AfSpecInet, AfSpecUnspec, LinkAttribute},
};

use super::sysfs::interface_attribute;

/// The name of the TUN device, through which the pipeline exchanges IP packets with the kernel.
///
/// The device outlasts a process that is killed, and so do its routes and the fast path's programs.
pub const TUN_DEVICE: &str = "baton0";

/// The netlink attribute that holds an interface's IPv4 settings, from `linux/if_link.h`.
const IFLA_INET_CONF: u16 = 1;
/// The number of the setting `forwarding` among those, from `linux/ip.h`.
const IPV4_DEVCONF_FORWARDING: u16 = 1;

/// An address of this machine.
pub struct LocalAddress {
    /// The name of the interface that has the address.
    pub interface: String,
    pub address: IpAddr,
    /// The network that the address is in, by its mask.
    pub network: IpNet,
}

/// What the gateway needs to know of a network interface.
#[derive(Clone, Debug, PartialEq)]
pub struct Interface {
    pub index: u32,
    pub addresses: Vec<IpAddr>,
    /// The MAC address, if this is an Ethernet interface.
    pub mac: Option<[u8; 6]>,
    /// The name of the driver. A virtual interface has none.
    pub driver: Option<String>,
    /// How often the link has gone down or up. An interface that went down has lost its routes, so
    /// it must compare as changed even if it is up again.
    carrier_changes: Option<u64>,
}

impl Interface {
    /// Reads an interface from `/sys`, and picks its addresses from `all_addresses`.
    pub(super) fn read(name: &str, all_addresses: &[LocalAddress]) -> Option<Self> {
        let index = interface_attribute(name, "ifindex")?.try_into().ok()?;
        let addresses = all_addresses
            .iter()
            .filter(|local| local.interface == name)
            .map(|local| local.address)
            .collect();
        Some(Self {
            index,
            addresses,
            mac: ethernet_address(name),
            driver: driver(name),
            carrier_changes: interface_attribute(name, "carrier_changes"),
        })
    }
}

/// Lists this machine's addresses, IPv4 first, without the link-local ones of IPv6.
pub fn local_addresses() -> Result<Vec<LocalAddress>> {
    let mut found = Vec::new();
    for entry in nix::ifaddrs::getifaddrs().context("listing addresses")? {
        if let Some(address) = entry.address.as_ref().and_then(usable_address) {
            let mask = entry.netmask.as_ref().and_then(usable_address);
            let network = mask.and_then(|mask| IpNet::with_netmask(address, mask).ok());
            found.push(LocalAddress {
                network: network.unwrap_or(address.into()),
                interface: entry.interface_name,
                address,
            });
        }
    }
    found.sort_by_key(|local| local.address.is_ipv6());
    Ok(found)
}

/// Returns the IP address in a socket address, unless it is a link-local one of IPv6.
fn usable_address(address: &SockaddrStorage) -> Option<IpAddr> {
    if let Some(ipv4) = address.as_sockaddr_in() {
        return Some(ipv4.ip().into());
    }
    let ipv6 = address.as_sockaddr_in6()?.ip();
    if ipv6.is_unicast_link_local() {
        return None;
    }
    Some(ipv6.into())
}

/// Reads an interface's MTU.
pub fn mtu(interface: &str) -> Option<u64> {
    interface_attribute(interface, "mtu")
}

/// Turns IPv4 forwarding on or off for one interface.
///
/// The request goes through netlink, because `/proc/sys` is read-only in a pod.
pub(super) async fn set_forwarding(
    netlink: &Handle,
    interface: &str,
    is_on: bool,
) -> Result<(), rtnetlink::Error> {
    // The crate's own type for these settings leaves out every zero.
    let value = u32::from(is_on).to_ne_bytes().to_vec();
    let setting = DefaultNla::new(IPV4_DEVCONF_FORWARDING, value);
    let mut settings = vec![0; setting.buffer_len()];
    setting.emit(&mut settings);
    let conf = AfSpecInet::Other(DefaultNla::new(IFLA_INET_CONF, settings));
    let request = AfSpecUnspec::Inet(vec![conf]);
    let link = LinkUnspec::new_with_name(interface)
        .append_extra_attribute(LinkAttribute::AfSpecUnspec(vec![request]));
    netlink.link().set(link.build()).execute().await
}

/// Whether an interface exists, and has been set up.
pub(super) fn is_up(interface: &str) -> bool {
    // The kernel refuses to tell the carrier of an interface that is down.
    interface_attribute(interface, "carrier").is_some()
}

/// Whether an interface is up, and has a link.
pub fn has_carrier(interface: &str) -> bool {
    interface_attribute(interface, "carrier") == Some(1)
}

/// Sets the TUN device up again, if someone has set it down.
pub(super) async fn ensure_tun_is_up(netlink: &Handle) -> Result<()> {
    if is_up(TUN_DEVICE) {
        return Ok(());
    }
    tracing::warn!("{TUN_DEVICE} has been set down; setting it up");
    let link = LinkUnspec::new_with_name(TUN_DEVICE).up().build();
    let request = netlink.link().set(link);
    request.execute().await.context("setting the TUN device up")
}

/// Removes the TUN device, and with it every route that leads there.
pub async fn remove_tun_device(netlink: &Handle) -> Result<()> {
    let request = netlink.link().del(if_nametoindex(TUN_DEVICE)?);
    request.execute().await.context("removing the TUN device")
}

/// Reads an interface's MAC address, if it is an Ethernet interface.
fn ethernet_address(interface: &str) -> Option<[u8; 6]> {
    if interface_attribute(interface, "type") != Some(libc::ARPHRD_ETHER.into()) {
        return None;
    }
    let text = fs::read_to_string(format!("/sys/class/net/{interface}/address")).ok()?;
    let mut bytes = Vec::new();
    for digits in text.trim().split(':') {
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
    }
    bytes.try_into().ok()
}

/// Reads the name of an interface's driver.
fn driver(interface: &str) -> Option<String> {
    let link = fs::read_link(format!("/sys/class/net/{interface}/device/driver")).ok()?;
    Some(link.file_name()?.to_str()?.to_owned())
}
