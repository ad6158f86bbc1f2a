//! Virtual hosts, and the switches between them. Nothing here touches the machine's own network.
//!
//! A host is a network namespace. A switch is a bridge in the host `switches`, and a veth pair is
//! the cable between the two.

use std::{
    net::IpAddr,
    path::Path,
    process::Command,
    sync::atomic::{AtomicU32, Ordering},
};

use anyhow::{Context, Result, ensure};
use baton_simulator::netns::Owner;

use crate::{Netns, eventually, process::run};

/// A set of hosts, whose namespaces are named `<network>-<host>`. Dropping this removes them.
pub struct Network {
    name: String,
    /// The number in the name of the next port of a switch.
    next_port: AtomicU32,
}

impl Network {
    /// Creates a network with these switches, in place of any earlier one of its name.
    pub fn create(name: &str, switches: &[&str]) -> Result<Self> {
        ensure!(
            nix::unistd::geteuid().is_root(),
            "the lab makes network namespaces, so it needs root"
        );
        remove_namespaces(name);
        let network = Self {
            name: name.to_owned(),
            next_port: AtomicU32::new(0),
        };
        let switch_host = network.add_host("switches")?;
        for switch in switches {
            switch_host.ip(&format!(
                "link add name {switch} up type bridge mcast_snooping 0"
            ))?;
        }
        // Where br_netfilter is loaded, it would reassemble and track what crosses a switch.
        let _ = set_sysctl(&switch_host, "bridge/bridge-nf-call-iptables", "0");
        Ok(network)
    }

    /// The network namespace of a host, which need not exist.
    pub fn host(&self, name: &str) -> Netns {
        Netns(format!("{}-{name}", self.name))
    }

    /// Creates a host that has only a loopback device, and does not forward.
    pub fn add_host(&self, name: &str) -> Result<Netns> {
        let host = self.host(name);
        host.create(Owner::Lab)?;
        // A new namespace copies these settings from the machine.
        set_sysctl(&host, "ipv4/ip_forward", "0")?;
        set_sysctl(&host, "ipv4/conf/all/rp_filter", "0")?;
        set_sysctl(&host, "ipv4/conf/default/rp_filter", "0")?;
        // Duplicate address detection would make each IPv6 address unusable for a while.
        let _ = set_sysctl(&host, "ipv6/conf/default/accept_dad", "0");
        Ok(host)
    }

    /// Connects a host to a switch, and waits until the link carries packets.
    ///
    /// The host's new interface is named after the switch. It gets these addresses, which have
    /// prefix lengths, and their [`ipv6_counterpart`]s.
    pub fn plug(&self, host: &Netns, switch: &str, addresses: &[&str]) -> Result<()> {
        let switch_host = self.host("switches");
        let port = format!("port{}", self.next_port.fetch_add(1, Ordering::Relaxed));
        switch_host.ip(&format!(
            "link add name {port} up master {switch} type veth peer name {switch} netns {}",
            host.0
        ))?;

        let mut commands = Vec::new();
        for address in addresses {
            commands.push(format!("address add {address} dev {switch}"));
        }
        for address in addresses {
            if let Some(ipv6) = without_prefix_length(address).and_then(ipv6_counterpart) {
                commands.push(format!("address add {ipv6}/64 dev {switch}"));
            }
        }
        commands.push(format!("link set dev {switch} up"));
        host.ip(&commands.join("\n"))?;

        // The kernel may take a second to notice the carrier, and drops packets until it has.
        eventually(|| {
            ensure_links_are_up(host, &[switch])?;
            ensure_links_are_up(&switch_host, &[&port, switch])
        })
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        remove_namespaces(&self.name);
    }
}

/// The address in a text such as `198.18.0.1/24`.
fn without_prefix_length(text: &str) -> Option<IpAddr> {
    text.split('/').next()?.parse().ok()
}

/// Fails unless each of these devices of a host is up.
///
/// Each device is asked for by name, which makes the kernel look at its carrier at once.
fn ensure_links_are_up(host: &Netns, devices: &[&str]) -> Result<()> {
    let commands: String = devices
        .iter()
        .map(|device| format!("link show dev {device}\n"))
        .collect();
    let mut ip = Command::new("ip");
    ip.args(["-netns", &host.0, "-batch", "-"]);
    let links = run(&mut ip, &commands)?;
    ensure!(
        links.matches("state UP").count() == devices.len(),
        "{links}"
    );
    Ok(())
}

/// The IPv6 address that goes with one of the lab's IPv4 addresses, if the machine has IPv6.
///
/// Both addresses are written with the same last number: 198.18.0.21 goes with `fd00:18::21`.
pub fn ipv6_counterpart(address: IpAddr) -> Option<IpAddr> {
    let IpAddr::V4(address) = address else {
        return None;
    };
    if !Path::new("/proc/sys/net/ipv6").exists() {
        return None;
    }
    let network = match address.octets() {
        [198, 18, 0, _] => "fd00:18",       // The switch `transport`.
        [203, 0, 113, _] => "2001:db8:113", // The switch `internet`.
        [192, 0, 2, ..128] => "2001:db8:e", // The switch `engineering`.
        _ => "2001:db8:f",                  // The switch `finance`.
    };
    let [.., last_octet] = address.octets();
    format!("{network}::{last_octet}").parse().ok()
}

/// Gives a host a default route through a router, and one through its [`ipv6_counterpart`].
pub fn route_through(host: &Netns, router: IpAddr) -> Result<()> {
    if let Some(ipv6_router) = ipv6_counterpart(router) {
        host.ip(&format!("route add default via {ipv6_router}"))?;
    }
    host.ip(&format!("route add default via {router}"))
}

/// Removes the network namespaces that a lab of this name, or its simulator, has made.
pub fn remove_namespaces(name: &str) {
    let prefix = format!("{name}-");
    for netns in Netns::all() {
        if netns.0.starts_with(&prefix) && netns.owner().is_some() {
            let _ = netns.remove();
        }
    }
}

/// Writes one of a host's sysctls. `setting` is its path below `/proc/sys/net`.
pub fn set_sysctl(host: &Netns, setting: &str, value: &str) -> Result<()> {
    host.run(|| std::fs::write(format!("/proc/sys/net/{setting}"), value))
        .with_context(|| format!("setting {setting}"))
}
