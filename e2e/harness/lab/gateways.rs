//! The lab's kubelet, which gives each replica of a GatewayPool a host and a process.
//!
//! It also tells the [`Router`] which gateway each address pool is behind.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr},
    path::Path,
    process::Command,
    sync::Arc,
};

use anyhow::{Context, Result, ensure};
use baton_crds::{DataNetwork, GatewayName, GatewayPool, Name, NetworkMode};
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;

use super::{
    layout::{INTERNET, operator_grpc_port},
    options::{Options, to_strings},
    router::{Router, Routes},
};
use crate::{
    Netns,
    apiserver::{ApiServer, CORE},
    network::{ipv6_counterpart, route_through, set_sysctl},
    process::Process,
    program,
};

/// The gateways whose addresses docs/lab.md fixes, in the order of those addresses.
const CAMPUS_GATEWAYS: [&str; 3] = ["east-0", "west-0", "office-0"];
/// The last octet of the first gateway's addresses.
const FIRST_GATEWAY_OCTET: usize = 21;
/// The last octet of the internet's resolver, below which the gateways' addresses must stay.
const RESOLVER_OCTET: usize = 53;
/// The number of gateways whose addresses fit below those of the office's servers.
const MAX_OFFICE_GATEWAYS: u8 = 9;

/// The index of `default` among the control domains, which is also its operator's index.
pub(super) const DEFAULT_DOMAIN: usize = 0;

/// The hosts and the processes of a lab's gateways.
pub(super) struct Gateways {
    apiserver: Arc<ApiServer>,
    /// The namespaces of the control domains, in the order of their operators.
    domains: Vec<String>,
    flags: Vec<String>,
    ipv6_transport: bool,
    /// Whether `default` has a standby operator.
    has_standby: bool,
    /// The router, unless a test runs a routing daemon in its place.
    router: Option<Router>,
    addresses: AddressAllocator,
    /// The gateways that have a host. A host stays when its gateway stops.
    with_host: BTreeSet<String>,
    /// The number of gateways that have been connected to the office's subnets.
    office_gateways: u8,
    /// The gateways that a test has killed, and that are not to be started for now.
    pub kept_down: BTreeSet<String>,
    /// The process of each gateway that has been started, by the gateway's name.
    pub processes: BTreeMap<String, Process>,
}

/// The host of one gateway.
pub(super) struct GatewayHost {
    pub netns: Netns,
    /// The host's IPv4 address on the switch `transport`.
    pub address: Ipv4Addr,
}

impl Gateways {
    pub fn new(apiserver: Arc<ApiServer>, domains: Vec<String>, options: Options) -> Self {
        let router = if options.no_routes {
            None
        } else {
            Some(Router::new(apiserver.host("internet")))
        };
        Self {
            apiserver,
            domains,
            flags: to_strings(options.gateway_flags),
            ipv6_transport: options.ipv6_transport,
            has_standby: options.standby,
            router,
            addresses: AddressAllocator::new(),
            with_host: BTreeSet::new(),
            office_gateways: 0,
            kept_down: BTreeSet::new(),
            processes: BTreeMap::new(),
        }
    }

    /// Makes the gateways' processes and the internet's routes match the objects.
    pub fn reconcile(&mut self) -> Result<()> {
        let mut wanted = BTreeSet::new();
        let mut routes = Routes::new();
        for (domain, namespace) in self.domains.clone().iter().enumerate() {
            let secrets = self.apiserver.list::<Secret>(namespace)?;
            let pools = self.apiserver.list::<GatewayPool>(namespace)?;
            for name in managed_gateways(&pools) {
                if !self.kept_down.contains(&name)
                    && let Some(secret) = find_secret(&secrets, &name)
                {
                    self.ensure_running(&name, secret, domain)?;
                }
                wanted.insert(name);
            }
            routes.extend(self.wanted_routes(namespace, &pools)?);
        }

        let unwanted = self
            .processes
            .extract_if(.., |name, _| !wanted.contains(name));
        for (_, mut process) in unwanted {
            let _ = process.terminate();
        }
        if let Some(router) = &mut self.router {
            router.set_routes(routes)?;
        }
        Ok(())
    }

    /// The route from each of a namespace's address pools to its GatewayPool's default gateway.
    fn wanted_routes(&mut self, namespace: &str, pools: &[GatewayPool]) -> Result<Routes> {
        let mut routes = Routes::new();
        for data_network in self.apiserver.list::<DataNetwork>(namespace)? {
            for address_pool in &data_network.spec.address_pools {
                let gateway = default_gateway(pools, &address_pool.pool);
                let octet = self.addresses.last_octet(&gateway.0)?;
                let ipv4_next_hop = IpAddr::from([203, 0, 113, octet]);
                let prefix = &address_pool.cidr;
                if prefix.0.addr().is_ipv4() {
                    routes.insert(prefix.to_string(), ipv4_next_hop);
                } else if let Some(ipv6_next_hop) = ipv6_counterpart(ipv4_next_hop) {
                    routes.insert(prefix.to_string(), ipv6_next_hop);
                }
            }
        }
        Ok(routes)
    }

    /// Brings a gateway's credentials up to date, and starts the gateway unless it is running.
    fn ensure_running(&mut self, name: &str, secret: &Secret, domain: usize) -> Result<()> {
        let credentials = self.apiserver.write_secret(name, secret)?;
        if let Some(process) = self.processes.get_mut(name)
            && process.exit_status().is_none()
        {
            return Ok(());
        }

        let host = self.ensure_host(name)?;
        let mut address = IpAddr::from(host.address);
        if self.ipv6_transport {
            address = ipv6_counterpart(address).unwrap_or(address);
        }
        let mut command = gateway_command(&host.netns, &credentials, domain)?;
        command
            .arg(format!("--bind-address={address}"))
            .args(&self.flags);
        if self.has_standby && domain == DEFAULT_DOMAIN {
            let standby_index = self.domains.len();
            command.arg(operator_flag(standby_index));
        }
        let process = Process::start(command, &self.apiserver.log(name))?;
        self.processes.insert(name.to_owned(), process);
        Ok(())
    }

    /// Returns a gateway's host, and first makes it if there is none.
    pub fn ensure_host(&mut self, name: &str) -> Result<GatewayHost> {
        let octet = self.addresses.last_octet(name)?;
        if !self.with_host.contains(name) {
            self.add_host(name, octet)?;
            self.with_host.insert(name.to_owned());
        }
        Ok(GatewayHost {
            netns: self.apiserver.host(name),
            address: Ipv4Addr::new(198, 18, 0, octet),
        })
    }

    /// Makes a gateway's host, whose addresses on `transport` and `internet` end in `octet`.
    ///
    /// The gateways of pools whose names begin with `office` are on the office's subnets too.
    fn add_host(&mut self, name: &str, octet: u8) -> Result<()> {
        let network = &self.apiserver.network;
        let host = network.add_host(name)?;
        network.plug(&host, "transport", &[&format!("198.18.0.{octet}/24")])?;
        network.plug(&host, "internet", &[&format!("203.0.113.{octet}/24")])?;
        route_through(&host, INTERNET)?;
        // On a kernel that has `force_forwarding`, the gateway turns IPv6 forwarding on itself.
        let has_force_forwarding = set_sysctl(&host, "ipv6/conf/lo/force_forwarding", "0").is_ok();
        if !has_force_forwarding {
            let _ = set_sysctl(&host, "ipv6/conf/all/forwarding", "1");
        }

        if name.starts_with("office") {
            ensure!(
                self.office_gateways < MAX_OFFICE_GATEWAYS,
                "the lab's office has no room for {name}"
            );
            self.office_gateways += 1;
            let engineering = format!("192.0.2.{}/25", self.office_gateways);
            let finance = format!("192.0.2.{}/25", 128 + self.office_gateways);
            network.plug(&host, "engineering", &[&engineering])?;
            network.plug(&host, "finance", &[&finance])?;
        }
        Ok(())
    }

    /// Removes a gateway's process, host and files. The next of its name gets another address.
    pub fn remove(&mut self, name: &str) -> Result<()> {
        self.processes.remove(name);
        self.with_host.remove(name);
        self.addresses.retire(name);
        std::fs::remove_dir_all(self.apiserver.scratch.path().join(name))?;
        self.apiserver.host(name).remove()
    }
}

/// Gives each gateway the last octet of its addresses. No octet is given out twice.
struct AddressAllocator {
    octets: BTreeMap<String, u8>,
    next_octet: usize,
}

impl AddressAllocator {
    /// An allocator in which the campus's gateways already have their octets.
    fn new() -> Self {
        let mut allocator = Self {
            octets: BTreeMap::new(),
            next_octet: FIRST_GATEWAY_OCTET,
        };
        for name in CAMPUS_GATEWAYS {
            allocator.allocate(name);
        }
        allocator
    }

    /// Returns a gateway's octet, and first allocates one if the gateway has none.
    fn last_octet(&mut self, name: &str) -> Result<u8> {
        if !self.octets.contains_key(name) && self.next_octet < RESOLVER_OCTET {
            self.allocate(name);
        }
        let octet = self.octets.get(name).copied();
        octet.with_context(|| format!("the lab has no address left for {name}"))
    }

    /// Gives a gateway the next octet.
    fn allocate(&mut self, name: &str) {
        self.octets.insert(name.to_owned(), self.next_octet as u8);
        self.next_octet += 1;
    }

    /// Takes a gateway's octet out of use for good.
    fn retire(&mut self, name: &str) {
        self.octets.remove(name);
    }
}

/// The names of the gateways that the lab must run: those of every pool that is not External.
fn managed_gateways(pools: &[GatewayPool]) -> Vec<String> {
    pools
        .iter()
        .filter(|pool| pool.spec.network.mode != NetworkMode::External)
        .flat_map(GatewayPool::members)
        .map(|name| name.0)
        .collect()
}

/// The Secret with a gateway's credentials, once the operator has made it.
fn find_secret<'a>(secrets: &'a [Secret], gateway: &str) -> Option<&'a Secret> {
    let name = format!("baton-gateway-{gateway}");
    secrets.iter().find(|secret| secret.name_any() == name)
}

/// The default gateway in a pool's status, or the pool's first gateway while the status has none.
fn default_gateway(pools: &[GatewayPool], pool_name: &Name) -> GatewayName {
    if let Some(pool) = pools.iter().find(|pool| pool.name_any() == pool_name.0)
        && let Some(status) = &pool.status
        && let Some(gateway) = &status.default_gateway
    {
        return gateway.clone();
    }
    GatewayName::new(pool_name, 0)
}

/// The flag that makes a gateway connect to the operator with this index.
fn operator_flag(index: usize) -> String {
    format!("--operator={CORE}:{}", operator_grpc_port(index))
}

/// The command of a gateway in the control domain with this index. It lacks only `--bind-address`.
pub(super) fn gateway_command(host: &Netns, credentials: &Path, domain: usize) -> Result<Command> {
    // Unlike nsenter, `ip netns exec` gives the process the namespace's own /sys, as a pod has.
    let mut command = Command::new("ip");
    command
        .args(["netns", "exec", &host.0])
        .arg(program("baton-gateway")?)
        .arg(operator_flag(domain))
        .arg("--credentials")
        .arg(credentials);
    Ok(command)
}
