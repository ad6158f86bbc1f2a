//! Finds a lab's hosts, and opens servers and traffic in them.

use std::{
    net::{IpAddr, Ipv4Addr, TcpListener},
    process::Command,
};

use anyhow::Result;

use super::{
    gateways::{DEFAULT_DOMAIN, gateway_command},
    layout::{ENGINEERING, FINANCE},
    lifecycle::Lab,
};
use crate::{Netns, network::ipv6_counterpart, sync::lock, traffic::UdpFlow, web};

impl Lab {
    /// The network namespace of a host. Phones, base stations and gateways are hosts too.
    pub fn host(&self, name: &str) -> Netns {
        self.apiserver.host(name)
    }

    /// The host that holds a server's address, in either version of IP.
    pub fn host_of(&self, server: IpAddr) -> Netns {
        for (address, host) in [(ENGINEERING, "engineering"), (FINANCE, "finance")] {
            if server == address || Some(server) == ipv6_counterpart(address) {
                return self.host(host);
            }
        }
        self.host("internet")
    }

    /// Runs the simulator's web server on a server's address, until the lab stops.
    pub fn serve(&self, server: IpAddr) -> Result<()> {
        let host = self.host_of(server);
        let listener = host.run(|| TcpListener::bind((server, web::PORT)))?;
        self.apiserver.runtime.spawn(web::serve(listener));
        Ok(())
    }

    /// Opens a UDP flow from a phone to a server's address.
    pub fn open_udp_flow(&self, phone: &str, server: IpAddr) -> Result<UdpFlow> {
        UdpFlow::open(&self.host(phone), &self.host_of(server), server)
    }

    /// Makes a host for a gateway of an External pool, which the caller then runs itself.
    ///
    /// Returns the host's address, and a command that lacks only `--bind-address`.
    pub fn external(&self, gateway: &str) -> Result<(Ipv4Addr, Command)> {
        let host = lock(&self.gateways).ensure_host(gateway)?;
        let credentials = self.apiserver.credentials("default", gateway)?;
        let command = gateway_command(&host.netns, &credentials, DEFAULT_DOMAIN)?;
        Ok((host.address, command))
    }
}
