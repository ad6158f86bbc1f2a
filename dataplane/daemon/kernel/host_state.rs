//! Reads the machine's interfaces and addresses, and checks settings that silently drop traffic.

use std::{collections::BTreeMap, net::IpAddr};

use anyhow::Result;

use super::{
    interfaces::{Interface, TUN_DEVICE, local_addresses},
    sysfs::{ipv4_setting, ipv6_setting},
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
    /// Reads the state.
    pub fn read() -> Result<Self> {
        let addresses = local_addresses()?;
        let mut interfaces = BTreeMap::new();
        for local in &addresses {
            if let Some(interface) = Interface::read(&local.interface, &addresses) {
                interfaces.insert(local.interface.clone(), interface);
            }
        }
        let mut state = Self {
            addresses: addresses.iter().map(|local| local.address).collect(),
            interfaces,
            is_ipv4_router: ipv4_setting("all", "forwarding") == Some(1),
            is_ipv6_router: ipv6_setting("all", "forwarding") == Some(1),
            warnings: Vec::new(),
        };
        state.warnings.extend(state.rp_filter_warning());
        Ok(state)
    }

    /// The names of the interfaces that have an address, without the loopback.
    pub(super) fn links(&self) -> impl Iterator<Item = &str> {
        let names = self.interfaces.keys().map(String::as_str);
        names.filter(|name| *name != LOOPBACK)
    }

    /// The warning about the interfaces on which reverse path filtering is strict, if there are any.
    fn rp_filter_warning(&self) -> Option<String> {
        let links = self.links().filter(|name| *name != TUN_DEVICE);
        let strict: Vec<&str> = links.filter(|name| has_strict_rp_filter(name)).collect();
        if strict.is_empty() {
            return None;
        }
        Some(format!(
            "rp_filter is strict on {}: packets are dropped unless the route back to their sender \
             uses the interface that they came in on",
            strict.join(", ")
        ))
    }
}

/// Whether reverse path filtering is strict on an interface.
fn has_strict_rp_filter(interface: &str) -> bool {
    // The kernel takes the larger of the two values.
    let own = ipv4_setting(interface, "rp_filter");
    let machine_wide = ipv4_setting("all", "rp_filter");
    own.max(machine_wide) == Some(RP_FILTER_STRICT)
}
