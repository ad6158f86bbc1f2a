//! Each subnet's own way out: a routing table that only UEs' packets consult.

use std::{collections::BTreeSet, net::IpAddr};

use anyhow::{Context, Result};
use baton_gateway::pipeline::{Config, Subnet};
use ipnet::IpNet;
use rtnetlink::{
    Handle, RouteMessageBuilder,
    packet_route::{
        AddressFamily,
        route::{RouteAttribute, RouteMessage, RouteScope, RouteType},
        rule::RuleAction,
    },
};
use tokio_stream::StreamExt;

use super::{DEVICE, Survey};

/// Also the priority of the rule that leads to it.
const TABLE: u32 = 2152;

pub struct Egress {
    netlink: Handle,
    prefixes: BTreeSet<IpNet>,
}

impl Egress {
    pub fn new(netlink: Handle) -> Self {
        Self { netlink, prefixes: BTreeSet::new() }
    }

    /// Returns a warning for each subnet that cannot be reached as it asks.
    pub async fn configure(&mut self, config: &Config, survey: &Survey) -> Result<Vec<String>> {
        let has_own =
            |subnet: &&Subnet| !subnet.closed && (subnet.interface.is_some() || subnet.next_hop.is_some());
        let (mut wanted, mut warnings) = (BTreeSet::new(), Vec::new());
        for subnet in config.subnets.iter().filter(has_own) {
            let mut failure = None;
            for prefix in &subnet.prefixes {
                // Behind the real route, so that without it the subnet's traffic takes no other.
                let barrier = route(*prefix, 2)?.kind(RouteType::Unreachable).build();
                self.netlink.route().add(barrier).replace().execute().await.context("adding a route")?;
                wanted.insert(*prefix);
                if let Err(error) = self.add(*prefix, subnet, survey).await {
                    self.remove(*prefix, 1).await;
                    failure = Some(error);
                }
            }
            let name = subnet.name.trim_end_matches('/');
            warnings.extend(failure.map(|error| format!("subnet {name} is unreachable: {error:#}")));
        }
        self.consult(&self.prefixes, &wanted).await?;
        for prefix in self.prefixes.difference(&wanted) {
            self.remove(*prefix, 1).await;
            self.remove(*prefix, 2).await;
        }
        self.prefixes = wanted;
        Ok(warnings)
    }

    /// Removes what this gateway, or one that was killed here, has added.
    pub async fn clear(&self) -> Result<()> {
        let routes = self.netlink.route().get(RouteMessageBuilder::<IpAddr>::new().build()).execute();
        let ours = |route: &RouteMessage| route.attributes.contains(&RouteAttribute::Table(TABLE));
        for mut route in routes.filter_map(|route| route.ok().filter(ours)).collect::<Vec<_>>().await {
            route.header.flags = Default::default();
            self.netlink.route().del(route).execute().await.context("removing a route")?;
        }
        self.consult(&BTreeSet::new(), &BTreeSet::new()).await
    }

    async fn add(&self, prefix: IpNet, subnet: &Subnet, survey: &Survey) -> Result<()> {
        let mut route = route(prefix, 1)?;
        if let Some(name) = &subnet.interface {
            let interface = survey.interfaces.get(name);
            route = route.output_interface(
                interface.with_context(|| format!("no interface {name} has an address"))?.index,
            );
        }
        let (route, way) = match subnet.next_hop.filter(|router| router.is_ipv4() == prefix.addr().is_ipv4())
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
            let route = route.kind(RouteType::Unspec).scope(RouteScope::NoWhere).build();
            let _ = self.netlink.route().del(route).execute().await;
        }
    }

    /// Keeps a rule for each version of IP that the table has routes in.
    async fn consult(&self, before: &BTreeSet<IpNet>, after: &BTreeSet<IpNet>) -> Result<()> {
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let has = |prefixes: &BTreeSet<IpNet>| {
                prefixes.iter().any(|p| p.addr().is_ipv4() == (family == AddressFamily::Inet))
            };
            let rule = self.netlink.rule().add().input_interface(DEVICE).table_id(TABLE).priority(TABLE);
            let mut rule = rule.action(RuleAction::ToTable);
            rule.message_mut().header.family = family;
            if !has(after) {
                let _ = self.netlink.rule().del(rule.message_mut().clone()).execute().await;
            } else if !has(before) {
                rule.execute().await.context("adding a routing rule")?;
            }
        }
        Ok(())
    }
}

fn route(prefix: IpNet, metric: u32) -> Result<RouteMessageBuilder<IpAddr>> {
    Ok(super::route_to(prefix)?.table_id(TABLE).priority(metric))
}
