//! Keeps the two routing tables that apply only to UEs' uplink, as it comes out of the TUN device.
//!
//! [`SUBNET_TABLE`] sends a subnet's traffic to the interface or next hop that the subnet names.
//! [`RETURN_TABLE`] sends what NAT cannot translate back to the pipeline, which takes it off the
//! session's usage. All other uplink follows the machine's own routes.

use std::{collections::BTreeSet, net::IpAddr, path::Path};

use anyhow::{Context, Result, bail};
use baton_gateway::pipeline::{Config, Subnet};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use nix::libc::EEXIST;
use rtnetlink::{
    Handle, RouteMessageBuilder, RuleAddRequest,
    packet_route::{
        AddressFamily,
        route::{RouteAttribute, RouteScope, RouteType},
        rule::RuleAction,
    },
};

use super::{
    host_state::HostState,
    interfaces::TUN_DEVICE,
    netlink::{FoundRoute, delete_route, find_routes, replace_route, route_to},
};

/// The routing table of subnets' own routes, and the priority of the rule that leads to it.
pub(super) const SUBNET_TABLE: u32 = 2152;
/// The routing table that leads back to the TUN device, and the priority of its rule.
const RETURN_TABLE: u32 = 2151;
/// The firewall mark with which nftables sends a packet to [`RETURN_TABLE`].
pub(super) const RETURN_MARK: u32 = 0x2152_0000;

/// The metric of the route that a subnet asks for.
const SUBNET_METRIC: u32 = 1;
/// The metric of the unreachable route behind it. While the real route is missing, this one keeps
/// the subnet's traffic from taking any other.
const UNREACHABLE_METRIC: u32 = 2;

/// The contents of both tables, and the rules that lead to them.
pub(super) struct EgressRoutes {
    netlink: Handle,
    tun_index: u32,
    has_ipv4_rules: bool,
    has_ipv6_rules: bool,
    /// The prefixes that have routes in [`SUBNET_TABLE`].
    prefixes: BTreeSet<IpNet>,
}

impl EgressRoutes {
    pub fn new(netlink: Handle, tun_index: u32) -> Self {
        Self {
            netlink,
            tun_index,
            has_ipv4_rules: false,
            has_ipv6_rules: false,
            prefixes: BTreeSet::new(),
        }
    }

    /// Takes in the routes that the kernel has now. The next [`Self::configure`] adds every route
    /// and rule again, and removes the routes that are not wanted.
    pub fn resynchronise(&mut self, routes: &[FoundRoute]) {
        self.has_ipv4_rules = false;
        self.has_ipv6_rules = false;
        let in_table = [RouteAttribute::Table(SUBNET_TABLE)];
        let found = routes.iter().filter(|route| route.has(&in_table));
        self.prefixes = found.map(|route| route.destination).collect();
    }

    /// Brings the tables into line with `config`. Returns a warning for each subnet that cannot be
    /// reached in the way that it asks for.
    pub async fn configure(
        &mut self,
        config: &Config,
        host: &HostState,
        uses_ipv6: bool,
    ) -> Result<Vec<String>> {
        let mut wanted = BTreeSet::new();
        let mut warnings = Vec::new();
        for subnet in config.subnets.iter().filter(|subnet| has_own_route(subnet)) {
            self.route_subnet(subnet, host, &mut warnings).await?;
            wanted.extend(&subnet.prefixes);
        }
        // A machine's first routing rule makes all of its route lookups slower, so the rules are
        // added only once they are needed.
        if config.has_nat() || !wanted.is_empty() {
            self.ensure_rules(uses_ipv6).await?;
        }
        for prefix in self.prefixes.difference(&wanted) {
            self.remove_route(*prefix, SUBNET_METRIC).await;
            self.remove_route(*prefix, UNREACHABLE_METRIC).await;
        }
        self.prefixes = wanted;
        Ok(warnings)
    }

    /// Adds both routes for each of a subnet's prefixes, and a warning if a real one fails.
    async fn route_subnet(
        &self,
        subnet: &Subnet,
        host: &HostState,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        let mut last_error = None;
        for &prefix in &subnet.prefixes {
            let unreachable =
                subnet_route(prefix, UNREACHABLE_METRIC)?.kind(RouteType::Unreachable);
            replace_route(&self.netlink, unreachable.build())
                .await
                .context("adding a route")?;
            if let Err(error) = self.add_route(prefix, subnet, host).await {
                self.remove_route(prefix, SUBNET_METRIC).await;
                last_error = Some(error);
            }
        }
        if let Some(error) = last_error {
            // A local network with no subnets comes as one subnet whose name ends in a slash.
            let name = subnet.name.trim_end_matches('/');
            warnings.push(format!("subnet {name} is unreachable: {error:#}"));
        }
        Ok(())
    }

    /// Adds the route that a subnet asks for, for one of its prefixes.
    async fn add_route(&self, prefix: IpNet, subnet: &Subnet, host: &HostState) -> Result<()> {
        let mut route = subnet_route(prefix, SUBNET_METRIC)?;
        if let Some(name) = &subnet.interface {
            let Some(interface) = host.interfaces.get(name) else {
                bail!("no interface {name} has an address");
            };
            route = route.output_interface(interface.index);
        }
        let action;
        if let Some(router) = subnet.next_hop
            && router.is_ipv4() == prefix.addr().is_ipv4()
        {
            route = route.gateway(router)?;
            action = format!("routing through {router}");
        } else if subnet.interface.is_some() {
            route = route.scope(RouteScope::Link);
            action = "routing to its interface".to_owned();
        } else {
            bail!("{prefix} needs an interface, or a next hop of its own IP version");
        }
        let added = replace_route(&self.netlink, route.build()).await;
        added.context(action)
    }

    /// Removes a route from [`SUBNET_TABLE`].
    async fn remove_route(&self, prefix: IpNet, metric: u32) {
        let Ok(route) = subnet_route(prefix, metric) else {
            return;
        };
        // The kernel may have removed the route already, with its interface.
        let _ = delete_route(&self.netlink, route.build()).await;
    }

    /// Adds the rules for each version of IP that is in use and does not have them yet.
    async fn ensure_rules(&mut self, uses_ipv6: bool) -> Result<()> {
        let needs_ipv6_rules = uses_ipv6 && Path::new("/proc/sys/net/ipv6").exists();
        if !self.has_ipv4_rules {
            self.add_return_route(Ipv4Net::default().into()).await?;
            self.add_rules(AddressFamily::Inet).await?;
            self.has_ipv4_rules = true;
        }
        if needs_ipv6_rules && !self.has_ipv6_rules {
            self.add_return_route(Ipv6Net::default().into()).await?;
            self.add_rules(AddressFamily::Inet6).await?;
            self.has_ipv6_rules = true;
        }
        Ok(())
    }

    /// Adds a default route to the TUN device to [`RETURN_TABLE`].
    async fn add_return_route(&self, default_prefix: IpNet) -> Result<()> {
        let route = route_to(default_prefix)?
            .table_id(RETURN_TABLE)
            .output_interface(self.tun_index);
        if let Err(error) = replace_route(&self.netlink, route.build()).await {
            tracing::warn!(%error, "cannot add a route");
        }
        Ok(())
    }

    /// Adds the rules that lead to both tables, unless an earlier process has left them.
    async fn add_rules(&self, family: AddressFamily) -> Result<()> {
        for table in [SUBNET_TABLE, RETURN_TABLE] {
            match rule(&self.netlink, table, family).execute().await {
                Err(rtnetlink::Error::NetlinkError(error)) if error.raw_code() == -EEXIST => {}
                added => added.context("adding a routing rule")?,
            }
        }
        Ok(())
    }
}

/// Empties both tables and removes their rules, whichever process added them.
pub async fn remove_tables(netlink: &Handle) -> Result<()> {
    for table in [SUBNET_TABLE, RETURN_TABLE] {
        for mut route in find_routes(netlink, &[RouteAttribute::Table(table)]).await {
            route.message.header.flags = Default::default();
            delete_route(netlink, route.message)
                .await
                .context("removing a route")?;
        }
    }
    for table in [SUBNET_TABLE, RETURN_TABLE] {
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let message = rule(netlink, table, family).message_mut().clone();
            // The rule may never have been needed.
            let _ = netlink.rule().del(message).execute().await;
        }
    }
    Ok(())
}

/// Whether a subnet is open, and names an interface or a next hop.
fn has_own_route(subnet: &Subnet) -> bool {
    !subnet.closed && (subnet.interface.is_some() || subnet.next_hop.is_some())
}

/// Describes the rule that leads packets from the TUN device to `table`.
fn rule(netlink: &Handle, table: u32, family: AddressFamily) -> RuleAddRequest {
    let mut rule = netlink
        .rule()
        .add()
        .input_interface(TUN_DEVICE)
        .table_id(table)
        .priority(table)
        .action(RuleAction::ToTable);
    if table == RETURN_TABLE {
        rule = rule.fw_mark(RETURN_MARK);
    }
    rule.message_mut().header.family = family;
    rule
}

/// Begins to describe a route in [`SUBNET_TABLE`].
fn subnet_route(prefix: IpNet, metric: u32) -> Result<RouteMessageBuilder<IpAddr>> {
    Ok(route_to(prefix)?.table_id(SUBNET_TABLE).priority(metric))
}
