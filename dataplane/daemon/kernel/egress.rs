//! Routing tables that only UEs' packets consult: each subnet's own way out, and a way back.

use std::{collections::BTreeSet, net::IpAddr};

use anyhow::{Context, Result};
use baton_gateway::pipeline::{Config, Subnet};
use ipnet::IpNet;
use rtnetlink::{
    Handle, RouteMessageBuilder, RuleAddRequest,
    packet_route::{
        AddressFamily,
        route::{RouteAttribute, RouteScope, RouteType},
        rule::RuleAction,
    },
};

use super::{DEVICE, Survey};

/// Also the priority of the rule that leads to it.
const TABLE: u32 = 2152;
/// Leads what NAT cannot translate back to the pipeline, which takes it off the session's usage.
const RETURNS: u32 = 2151;
pub const RETURN_MARK: u32 = 0x2152_0000;
const FAMILIES: [(AddressFamily, &str); 2] = [
    (AddressFamily::Inet, "0.0.0.0/0"),
    (AddressFamily::Inet6, "::/0"),
];

pub struct Egress {
    netlink: Handle,
    device: u32,
    /// How many of `FAMILIES` have their rules.
    families: usize,
    prefixes: BTreeSet<IpNet>,
}

impl Egress {
    pub async fn adopt(netlink: Handle, device: u32) -> Self {
        let found = super::routes_with(&netlink, &[RouteAttribute::Table(TABLE)]).await;
        Self {
            netlink,
            device,
            families: 0,
            prefixes: found.into_iter().map(|(prefix, _)| prefix).collect(),
        }
    }

    /// Returns a warning for each subnet that cannot be reached as it asks.
    pub async fn configure(
        &mut self,
        config: &Config,
        survey: &Survey,
        ipv6: bool,
    ) -> Result<Vec<String>> {
        let has_own = |subnet: &&Subnet| {
            !subnet.closed && (subnet.interface.is_some() || subnet.next_hop.is_some())
        };
        let (mut wanted, mut warnings) = (BTreeSet::new(), Vec::new());
        for subnet in config.subnets.iter().filter(has_own) {
            let mut failure = None;
            for prefix in &subnet.prefixes {
                // Behind the real route, so that without it the subnet's traffic takes no other.
                let barrier = route(*prefix, 2)?.kind(RouteType::Unreachable).build();
                self.netlink
                    .route()
                    .add(barrier)
                    .replace()
                    .execute()
                    .await
                    .context("adding a route")?;
                wanted.insert(*prefix);
                if let Err(error) = self.add(*prefix, subnet, survey).await {
                    self.remove(*prefix, 1).await;
                    failure = Some(error);
                }
            }
            let name = subnet.name.trim_end_matches('/');
            warnings
                .extend(failure.map(|error| format!("subnet {name} is unreachable: {error:#}")));
        }
        // The first rule makes every route lookup on the machine slower.
        if config.has_nat() || !wanted.is_empty() {
            self.consult(ipv6).await?;
        }
        for prefix in self.prefixes.difference(&wanted) {
            self.remove(*prefix, 1).await;
            self.remove(*prefix, 2).await;
        }
        self.prefixes = wanted;
        Ok(warnings)
    }

    async fn consult(&mut self, ipv6: bool) -> Result<()> {
        let has_ipv6 = ipv6 && std::path::Path::new("/proc/sys/net/ipv6").exists();
        for (family, everywhere) in FAMILIES
            .into_iter()
            .take(1 + usize::from(has_ipv6))
            .skip(self.families)
        {
            let back = super::route_to(everywhere.parse()?)?
                .table_id(RETURNS)
                .output_interface(self.device);
            if let Err(error) = self
                .netlink
                .route()
                .add(back.build())
                .replace()
                .execute()
                .await
            {
                tracing::warn!(%error, "cannot add a route");
            }
            for table in [TABLE, RETURNS] {
                match rule(&self.netlink, table, family).execute().await {
                    Err(rtnetlink::Error::NetlinkError(error))
                        if error.raw_code() == -nix::libc::EEXIST => {}
                    added => added.context("adding a routing rule")?,
                }
            }
            self.families += 1;
        }
        Ok(())
    }

    async fn add(&self, prefix: IpNet, subnet: &Subnet, survey: &Survey) -> Result<()> {
        let mut route = route(prefix, 1)?;
        if let Some(name) = &subnet.interface {
            let interface = survey.interfaces.get(name);
            route = route.output_interface(
                interface
                    .with_context(|| format!("no interface {name} has an address"))?
                    .index,
            );
        }
        let (route, way) = match subnet
            .next_hop
            .filter(|router| router.is_ipv4() == prefix.addr().is_ipv4())
        {
            Some(router) => (route.gateway(router)?, format!("through {router}")),
            None if subnet.interface.is_none() => {
                anyhow::bail!("{prefix} needs an interface, or a next hop of its own IP version")
            }
            None => (route.scope(RouteScope::Link), "to its interface".into()),
        };
        self.netlink
            .route()
            .add(route.build())
            .replace()
            .execute()
            .await
            .with_context(|| format!("routing {way}"))
    }

    /// The kernel may have removed it already, with its interface.
    async fn remove(&self, prefix: IpNet, metric: u32) {
        if let Ok(route) = route(prefix, metric) {
            let route = route
                .kind(RouteType::Unspec)
                .scope(RouteScope::NoWhere)
                .build();
            let _ = self.netlink.route().del(route).execute().await;
        }
    }
}

/// Removes what this gateway, or one that was killed here, has added.
pub async fn clear(netlink: &Handle) -> Result<()> {
    for table in [TABLE, RETURNS] {
        for (_, mut route) in super::routes_with(netlink, &[RouteAttribute::Table(table)]).await {
            route.header.flags = Default::default();
            netlink
                .route()
                .del(route)
                .execute()
                .await
                .context("removing a route")?;
        }
    }
    for (table, family) in [TABLE, RETURNS]
        .into_iter()
        .flat_map(|table| FAMILIES.map(|(family, _)| (table, family)))
    {
        let _ = netlink
            .rule()
            .del(rule(netlink, table, family).message_mut().clone())
            .execute()
            .await;
    }
    Ok(())
}

fn rule(netlink: &Handle, table: u32, family: AddressFamily) -> RuleAddRequest {
    let rule = netlink
        .rule()
        .add()
        .input_interface(DEVICE)
        .table_id(table)
        .priority(table)
        .action(RuleAction::ToTable);
    let mut rule = if table == RETURNS {
        rule.fw_mark(RETURN_MARK)
    } else {
        rule
    };
    rule.message_mut().header.family = family;
    rule
}

fn route(prefix: IpNet, metric: u32) -> Result<RouteMessageBuilder<IpAddr>> {
    Ok(super::route_to(prefix)?.table_id(TABLE).priority(metric))
}
