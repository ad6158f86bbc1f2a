//! The lab's kubelet and router: a process for each pool replica, and a route for each address pool.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr},
    process::Command,
    sync::Arc,
};

use anyhow::{Context, Result, ensure};
use baton_crds::{DataNetwork, GatewayName, GatewayPool, NetworkMode};
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;

use super::{INTERNET, Options, grpc_port};
use crate::{
    Netns,
    apiserver::{ApiServer, CORE},
    network::{ipv6_counterpart, route_through, set},
    process::Process,
    program,
};

/// In the order of their addresses, which the lab's contract fixes.
const FIRST: [&str; 3] = ["east-0", "west-0", "office-0"];
const FIRST_OCTET: usize = 21;
/// The address after the last is the internet's resolver.
const MAX_GATEWAYS: usize = 53 - FIRST_OCTET;
const MAX_OFFICE_GATEWAYS: u8 = 9;

pub struct Gateways {
    apiserver: Arc<ApiServer>,
    domains: Vec<String>,
    flags: Vec<String>,
    ipv6_transport: bool,
    standby: bool,
    no_routes: bool,
    /// Not to be started for now.
    pub(super) held: BTreeSet<String>,
    /// A gateway keeps its address, and its namespace, for the life of the lab.
    known: Vec<String>,
    wired: BTreeSet<String>,
    at_the_office: u8,
    pub(super) running: BTreeMap<String, Process>,
    routes: BTreeMap<String, IpAddr>,
}

impl Gateways {
    pub(super) fn new(apiserver: Arc<ApiServer>, domains: Vec<String>, options: Options) -> Self {
        let (
            Options {
                ipv6_transport,
                standby,
                no_routes,
                ..
            },
            flags,
        ) = (
            options,
            options
                .gateway_flags
                .iter()
                .map(ToString::to_string)
                .collect(),
        );
        let (known, wired, running, routes) = (
            FIRST.map(Into::into).into(),
            [].into(),
            [].into(),
            [].into(),
        );
        Self {
            apiserver,
            domains,
            flags,
            ipv6_transport,
            standby,
            no_routes,
            held: [].into(),
            known,
            wired,
            at_the_office: 0,
            running,
            routes,
        }
    }

    pub(super) fn reconcile(&mut self) -> Result<()> {
        let (mut wanted, mut routes) = (BTreeSet::new(), BTreeMap::new());
        for (index, domain) in self.domains.clone().iter().enumerate() {
            let secrets = self.apiserver.list::<Secret>(domain)?;
            let pools = self.apiserver.list::<GatewayPool>(domain)?;
            for pool in pools
                .iter()
                .filter(|pool| pool.spec.network.mode != NetworkMode::External)
            {
                for GatewayName(name) in pool.members() {
                    let secret = secrets
                        .iter()
                        .find(|secret| secret.name_any() == format!("baton-gateway-{name}"));
                    if let Some(secret) = secret.filter(|_| !self.held.contains(&name)) {
                        self.run(&name, secret, index)?;
                    }
                    wanted.insert(name);
                }
            }
            for pool in self
                .apiserver
                .list::<DataNetwork>(domain)?
                .iter()
                .flat_map(|n| &n.spec.address_pools)
            {
                let status = pools
                    .iter()
                    .find(|known| known.name_any() == pool.pool.0)
                    .and_then(|pool| pool.status.as_ref());
                let default = status.and_then(|status| status.default_gateway.clone());
                let octet = self.octet(&default.unwrap_or(GatewayName::new(&pool.pool, 0)).0)?;
                let via = IpAddr::from([203, 0, 113, octet]);
                routes.extend(
                    if pool.cidr.0.addr().is_ipv4() {
                        Some(via)
                    } else {
                        ipv6_counterpart(via)
                    }
                    .map(|via| (pool.cidr.to_string(), via)),
                );
            }
        }
        for (_, mut process) in self
            .running
            .extract_if(.., |name, _| !wanted.contains(name))
        {
            let _ = process.terminate();
        }
        if routes != self.routes && !self.no_routes {
            let removed = self
                .routes
                .keys()
                .filter(|prefix| !routes.contains_key(*prefix));
            let commands = (removed.map(|prefix| format!("route delete {prefix} metric 1\n")))
                .chain(
                    routes.iter().map(|(prefix, via)| {
                        format!("route replace {prefix} via {via} metric 1\n")
                    }),
                );
            self.apiserver
                .host("internet")
                .ip(&String::from_iter(commands))?;
            self.routes = routes;
        }
        Ok(())
    }

    fn run(&mut self, name: &str, secret: &Secret, domain: usize) -> Result<()> {
        let credentials = self.apiserver.store(name, secret)?;
        if self
            .running
            .get_mut(name)
            .is_none_or(|process| process.exit().is_some())
        {
            let (host, address) = self.wire(name)?;
            let address = ipv6_counterpart(address.into())
                .filter(|_| self.ipv6_transport)
                .unwrap_or(address.into());
            let mut command = gateway_command(&host, &credentials, domain)?;
            command
                .arg(format!("--bind-address={address}"))
                .args(&self.flags);
            command.args(
                (self.standby && domain == 0)
                    .then(|| format!("--operator={CORE}:{}", grpc_port(self.domains.len()))),
            );
            self.running.insert(
                name.to_owned(),
                Process::start(command, &self.apiserver.log(name))?,
            );
        }
        Ok(())
    }

    /// Every gateway reaches the internet. Those of pools named `office...` reach the office too.
    pub(super) fn wire(&mut self, name: &str) -> Result<(Netns, Ipv4Addr)> {
        let (octet, apiserver) = (self.octet(name)?, self.apiserver.clone());
        if !self.wired.contains(name) {
            let (network, host) = (&apiserver.network, apiserver.network.add_host(name)?);
            network.plug(&host, "transport", &[&format!("198.18.0.{octet}/24")])?;
            network.plug(&host, "internet", &[&format!("203.0.113.{octet}/24")])?;
            route_through(&host, INTERNET)?;
            // Where it can, the gateway turns IPv6 forwarding on itself.
            if set(&host, "ipv6/conf/lo/force_forwarding", "0").is_err() {
                let _ = set(&host, "ipv6/conf/all/forwarding", "1");
            }
            if name.starts_with("office") {
                ensure!(
                    self.at_the_office < MAX_OFFICE_GATEWAYS,
                    "the lab's office has no room for {name}"
                );
                self.at_the_office += 1;
                network.plug(
                    &host,
                    "engineering",
                    &[&format!("192.0.2.{}/25", self.at_the_office)],
                )?;
                network.plug(
                    &host,
                    "finance",
                    &[&format!("192.0.2.{}/25", 128 + self.at_the_office)],
                )?;
            }
            self.wired.insert(name.to_owned());
        }
        Ok((apiserver.host(name), Ipv4Addr::new(198, 18, 0, octet)))
    }

    /// Takes away a gateway's process, machine and disk. The next of its name gets another address.
    pub(super) fn scrap(&mut self, name: &str) -> Result<()> {
        self.running.remove(name);
        self.wired.remove(name);
        self.known
            .iter_mut()
            .filter(|known| *known == name)
            .for_each(String::clear);
        std::fs::remove_dir_all(self.apiserver.scratch.path().join(name))?;
        self.apiserver.host(name).remove()
    }

    fn octet(&mut self, name: &str) -> Result<u8> {
        if !self.known.iter().any(|known| known == name) && self.known.len() < MAX_GATEWAYS {
            self.known.push(name.to_owned());
        }
        let index = self.known.iter().position(|known| known == name);
        Ok((FIRST_OCTET
            + index.with_context(|| format!("the lab has no address left for {name}"))?)
            as u8)
    }
}

/// Lacks only the flags that say where to listen for GTP-U.
pub(super) fn gateway_command(
    host: &Netns,
    credentials: &std::path::Path,
    domain: usize,
) -> Result<Command> {
    // Unlike nsenter, this gives the process the namespace's own /sys, as a pod has.
    let mut command = Command::new("ip");
    command
        .args(["netns", "exec", &host.0])
        .arg(program("baton-gateway")?);
    command
        .arg(format!("--operator={CORE}:{}", grpc_port(domain)))
        .arg("--credentials")
        .arg(credentials);
    Ok(command)
}
