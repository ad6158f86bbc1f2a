//! Reads the machine's interfaces and addresses, and checks settings that silently drop traffic.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use anyhow::{Result, bail};
use rtnetlink::Handle;

use super::{
    interfaces::{Interface, LocalAddress, TUN_DEVICE, enable_forwarding, local_addresses},
    sysfs::{enable_ipv6_setting, ipv4_setting, read_number},
};

/// The name of the loopback interface.
const LOOPBACK: &str = "lo";
/// The value of `rp_filter` for strict reverse path filtering (RFC 3704). Loose filtering is 2.
const RP_FILTER_STRICT: u64 = 1;

/// The machine's network setup at one moment. When it changes, the configuration is applied again.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HostState {
    /// The machine's addresses, IPv4 first.
    pub addresses: Vec<IpAddr>,
    /// The interfaces that have an address, by name.
    pub interfaces: BTreeMap<String, Interface>,
    /// Whether `ip_forward` is on, so that the machine routes IPv4 for more than this gateway.
    pub is_ipv4_router: bool,
    /// Whether IPv6 forwarding is on for the whole machine.
    pub is_ipv6_router: bool,
    /// The settings that may drop traffic and that the gateway cannot correct.
    pub warnings: Vec<String>,
}

impl HostState {
    /// Turns IPv4 forwarding on where it is off, and reads the state.
    pub(super) async fn read(netlink: &Handle) -> Result<Self> {
        let addresses = local_addresses()?;
        let warnings = check_ipv4_settings(netlink, &addresses).await;
        let mut interfaces = BTreeMap::new();
        for local in &addresses {
            if let Some(interface) = Interface::read(&local.interface, &addresses) {
                interfaces.insert(local.interface.clone(), interface);
            }
        }
        Ok(Self {
            addresses: addresses.iter().map(|local| local.address).collect(),
            interfaces,
            is_ipv4_router: ipv4_setting("all", "forwarding") == Some(1),
            is_ipv6_router: read_number("/proc/sys/net/ipv6/conf/all/forwarding") == Some(1),
            warnings,
        })
    }

    /// Turns IPv6 forwarding on for each interface, unless the whole machine forwards already.
    ///
    /// The machine-wide setting would stop the machine from hearing its own routers, so it is left
    /// to the machine's owner. Linux 6.17 added `force_forwarding` for single interfaces.
    pub(super) fn enable_ipv6_forwarding(&self) -> Result<()> {
        if self.is_ipv6_router {
            return Ok(());
        }
        let names = self.interfaces.keys().map(String::as_str);
        for interface in names.filter(|name| *name != LOOPBACK).chain([TUN_DEVICE]) {
            if enable_ipv6_setting(interface, "force_forwarding").is_err() {
                bail!(
                    "IPv6 forwarding is off: set the pool's network.ipv6Forwarding, or on a host \
                     net.ipv6.conf.all.forwarding"
                );
            }
        }
        Ok(())
    }
}

/// Turns forwarding on for the TUN device and each interface with an address, and returns a warning
/// for each setting that may still drop traffic.
async fn check_ipv4_settings(netlink: &Handle, addresses: &[LocalAddress]) -> Vec<String> {
    let mut interfaces = BTreeSet::from([TUN_DEVICE]);
    interfaces.extend(addresses.iter().map(|local| local.interface.as_str()));
    interfaces.remove(LOOPBACK);

    let mut warnings = Vec::new();
    let mut strict_interfaces = Vec::new();
    for interface in interfaces {
        if ipv4_setting(interface, "forwarding") == Some(0)
            && let Err(error) = enable_forwarding(netlink, interface).await
        {
            warnings.push(format!(
                "ip_forward is off on {interface} and cannot be turned on: {error}"
            ));
        }
        if interface != TUN_DEVICE && has_strict_rp_filter(interface) {
            strict_interfaces.push(interface);
        }
    }
    if !strict_interfaces.is_empty() {
        warnings.push(format!(
            "rp_filter is strict on {}: packets are dropped unless the route back to their sender \
             uses the interface that they came in on",
            strict_interfaces.join(", ")
        ));
    }
    warnings
}

/// Whether reverse path filtering is strict on an interface.
fn has_strict_rp_filter(interface: &str) -> bool {
    // The kernel takes the larger of the two values.
    let own = ipv4_setting(interface, "rp_filter");
    let machine_wide = ipv4_setting("all", "rp_filter");
    own.max(machine_wide) == Some(RP_FILTER_STRICT)
}
