//! Hosts and the switches between them. Nothing here touches the machine's own network.

use std::{
    net::IpAddr,
    path::Path,
    process::Command,
    sync::atomic::{AtomicU32, Ordering},
};

use anyhow::{Context, Result, ensure};
use baton_simulator::netns::Owner;

use crate::{Netns, process::run};

/// Every namespace whose name is the network's, a dash and a host's. They go when this is dropped.
pub struct Network {
    name: String,
    ports: AtomicU32,
}

impl Network {
    pub fn create(name: &str, switches: &[&str]) -> Result<Self> {
        ensure!(
            nix::unistd::geteuid().is_root(),
            "the lab makes network namespaces, so it needs root"
        );
        sweep(name);
        let network = Self {
            name: name.to_owned(),
            ports: AtomicU32::new(0),
        };
        let rack = network.add_host("switches")?;
        for switch in switches {
            rack.ip(&format!(
                "link add name {switch} up type bridge mcast_snooping 0"
            ))?;
        }
        // Where br_netfilter is loaded, it would reassemble and track what crosses a switch.
        let _ = set(&rack, "bridge/bridge-nf-call-iptables", "0");
        Ok(network)
    }

    pub fn host(&self, name: &str) -> Netns {
        Netns(format!("{}-{name}", self.name))
    }

    pub fn add_host(&self, name: &str) -> Result<Netns> {
        let host = self.host(name);
        host.create(Owner::Lab)?;
        // A new namespace copies these from the machine.
        for setting in [
            "ipv4/ip_forward",
            "ipv4/conf/all/rp_filter",
            "ipv4/conf/default/rp_filter",
        ] {
            set(&host, setting, "0")?;
        }
        // Until duplicates have been looked for, an address is of no use.
        let _ = set(&host, "ipv6/conf/default/accept_dad", "0");
        Ok(host)
    }

    /// Gives a host an interface, named after the switch that it leads to, with these addresses and their twins.
    pub fn plug(&self, host: &Netns, switch: &str, addresses: &[&str]) -> Result<()> {
        let port = self.ports.fetch_add(1, Ordering::Relaxed);
        self.host("switches").ip(&format!(
            "link add name port{port} up master {switch} type veth peer name {switch} netns {}",
            host.0
        ))?;
        let twins = addresses.iter().filter_map(|address| {
            Some(format!(
                "{}/64",
                ipv6_counterpart(address.split('/').next()?.parse().ok()?)?
            ))
        });
        let addresses = addresses.iter().map(ToString::to_string).chain(twins);
        let addresses: String = addresses
            .map(|address| format!("address add {address} dev {switch}\n"))
            .collect();
        host.ip(&format!("{addresses}link set dev {switch} up"))?;
        // The kernel may take a second to notice the carrier, and drops packets until it has.
        crate::eventually(|| {
            are_up(host, &[switch])?;
            are_up(&self.host("switches"), &[&format!("port{port}"), switch])
        })
    }
}

/// Asking for one device makes the kernel look at its carrier at once.
fn are_up(host: &Netns, devices: &[&str]) -> Result<()> {
    let questions = String::from_iter(
        devices
            .iter()
            .map(|device| format!("link show dev {device}\n")),
    );
    let shown = run(
        Command::new("ip").args(["-netns", &host.0, "-batch", "-"]),
        &questions,
    )?;
    ensure!(
        shown.matches("state UP").count() == devices.len(),
        "{shown}"
    );
    Ok(())
}

impl Drop for Network {
    fn drop(&mut self) {
        sweep(&self.name);
    }
}

/// The IPv6 address that goes with one of the lab's IPv4 addresses. Absent if the machine has no IPv6.
pub fn ipv6_counterpart(address: IpAddr) -> Option<IpAddr> {
    let IpAddr::V4(address) = address else {
        return None;
    };
    let network = match address.octets() {
        [198, 18, 0, _] => "fd00:18",
        [203, 0, 113, _] => "2001:db8:113",
        [192, 0, 2, ..128] => "2001:db8:e",
        _ => "2001:db8:f",
    };
    format!("{network}::{}", address.octets()[3])
        .parse()
        .ok()
        .filter(|_| Path::new("/proc/sys/net/ipv6").exists())
}

/// Gives a host a default route in each version of IP.
pub fn route_through(host: &Netns, router: IpAddr) -> Result<()> {
    ipv6_counterpart(router)
        .into_iter()
        .chain([router])
        .try_for_each(|router| host.ip(&format!("route add default via {router}")))
}

/// Removes what a lab of this name, or its simulator, has made.
pub fn sweep(name: &str) {
    let ours = |netns: &Netns| netns.0.starts_with(&format!("{name}-")) && netns.owner().is_some();
    for netns in Netns::all().into_iter().filter(ours) {
        let _ = netns.remove();
    }
}

/// Writes a setting under `/proc/sys/net`, which belongs to the namespace.
pub fn set(host: &Netns, setting: &str, value: &str) -> Result<()> {
    host.run(|| std::fs::write(format!("/proc/sys/net/{setting}"), value))
        .with_context(|| format!("setting {setting}"))
}
