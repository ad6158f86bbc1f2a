//! Each subnet's own way out: a routing table that only UEs' packets consult.

use std::{collections::BTreeSet, net::Ipv4Addr};

use anyhow::{Context, Result};
use baton_gateway::pipeline::{Config, Subnet};
use ipnet::Ipv4Net;
use rtnetlink::{
    Handle, RouteMessageBuilder,
    packet_route::{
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
    prefixes: BTreeSet<Ipv4Net>,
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
                let barrier = route(*prefix, 2).kind(RouteType::Unreachable).build();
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
        if wanted.is_empty() != self.prefixes.is_empty() {
            self.consult(!wanted.is_empty()).await?;
        }
        for prefix in self.prefixes.difference(&wanted) {
            self.remove(*prefix, 1).await;
            self.remove(*prefix, 2).await;
        }
        self.prefixes = wanted;
        Ok(warnings)
    }

    /// Removes what this gateway, or one that was killed here, has added.
    pub async fn clear(&self) -> Result<()> {
        let routes = self.netlink.route().get(RouteMessageBuilder::<Ipv4Addr>::new().build()).execute();
        let ours = |route: &RouteMessage| route.attributes.contains(&RouteAttribute::Table(TABLE));
        for mut route in routes.filter_map(|route| route.ok().filter(ours)).collect::<Vec<_>>().await {
            route.header.flags = Default::default();
            self.netlink.route().del(route).execute().await.context("removing a route")?;
        }
        self.consult(false).await
    }

    async fn add(&self, prefix: Ipv4Net, subnet: &Subnet, survey: &Survey) -> Result<()> {
        let mut route = route(prefix, 1);
        if let Some(name) = &subnet.interface {
            let interface = survey.interfaces.get(name);
            route = route.output_interface(
                interface.with_context(|| format!("no interface {name} has an IPv4 address"))?.index,
            );
        }
        let (route, way) = match subnet.next_hop {
            Some(router) => (route.gateway(router), format!("through {router}")),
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
    async fn remove(&self, prefix: Ipv4Net, metric: u32) {
        let route = route(prefix, metric).kind(RouteType::Unspec).scope(RouteScope::NoWhere).build();
        let _ = self.netlink.route().del(route).execute().await;
    }

    async fn consult(&self, on: bool) -> Result<()> {
        let rule = self.netlink.rule().add().v4().input_interface(DEVICE).table_id(TABLE).priority(TABLE);
        let mut rule = rule.action(RuleAction::ToTable);
        let _ = self.netlink.rule().del(rule.message_mut().clone()).execute().await;
        if on { rule.execute().await.context("adding a routing rule") } else { Ok(()) }
    }
}

fn route(prefix: Ipv4Net, metric: u32) -> RouteMessageBuilder<Ipv4Addr> {
    let route = RouteMessageBuilder::<Ipv4Addr>::new().destination_prefix(prefix.addr(), prefix.prefix_len());
    route.table_id(TABLE).priority(metric)
}
