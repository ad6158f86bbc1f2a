//! Chooses the interfaces that get the programs.

use std::net::IpAddr;

use baton_gateway::{layout::MAX_PORTS, pipeline::Config};

use super::mode::FastPathMode;
use crate::kernel::{HostState, interfaces::Interface};

/// The drivers on which `--fast-path=auto` uses XDP.
///
/// Each of them both redirects frames and takes redirected ones, at any usual MTU.
const XDP_DRIVERS: [&str; 7] = ["bnxt_en", "i40e", "ice", "igb", "igc", "ixgbe", "mlx5_core"];

/// An Ethernet interface that has the programs, or is to get them.
#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    pub name: String,
    pub index: u32,
    pub mac: [u8; 6],
    /// Whether to try XDP on this interface, and not only tc.
    pub wants_xdp: bool,
    /// Whether the tunnels' local address is on this interface.
    pub has_local_address: bool,
    /// Whether the fast path may send GTP-U out of this interface.
    pub carries_tunnels: bool,
}

/// Returns the interfaces that should have the programs. The tunnels end at `local_address`.
pub fn choose_ports(
    mode: FastPathMode,
    local_address: IpAddr,
    config: &Config,
    host: &HostState,
) -> Vec<Port> {
    let mut ports = Vec::new();
    for (name, interface) in &host.interfaces {
        let Some(mac) = interface.mac else {
            continue;
        };
        let has_local_address = interface.addresses.contains(&local_address);
        if has_local_address || is_named_by_subnet(name, config) || is_external(interface, config) {
            ports.push(Port {
                name: name.clone(),
                index: interface.index,
                mac,
                wants_xdp: wants_xdp(mode, interface),
                has_local_address,
                // A local address that is neither on this link nor the advertised one may rely on
                // this machine's NAT, which the programs would bypass.
                carries_tunnels: has_local_address || config.address() == local_address,
            });
        }
    }
    // The programs find a port by its index modulo `MAX_PORTS`. If two collide, the lower wins.
    ports.sort_by_key(|port| (port.index % MAX_PORTS, port.index));
    ports.dedup_by_key(|port| port.index % MAX_PORTS);
    ports
}

/// Whether a subnet is reached through the interface with this name.
fn is_named_by_subnet(name: &str, config: &Config) -> bool {
    let mut subnets = config.subnets.iter();
    subnets.any(|subnet| subnet.interface.as_deref() == Some(name))
}

/// Whether an interface has an address outside the cluster's own networks.
///
/// An interface that leads only to pods or other nodes must stay subject to the cluster's filters.
fn is_external(interface: &Interface, config: &Config) -> bool {
    let mut addresses = interface.addresses.iter();
    addresses.any(|address| !config.is_infrastructure(*address))
}

/// Whether to try XDP on an interface.
fn wants_xdp(mode: FastPathMode, interface: &Interface) -> bool {
    match mode {
        FastPathMode::Xdp => true,
        FastPathMode::Auto => {
            let driver = interface.driver.as_deref();
            driver.is_some_and(|driver| XDP_DRIVERS.contains(&driver))
        }
        FastPathMode::Tc | FastPathMode::Disabled => false,
    }
}
