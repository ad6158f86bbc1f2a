//! Which packets are exempt while data is off.

use std::net::IpAddr;

use baton_gtpu::Direction;
use baton_proto as wire;
use etherparse::IpNumber;
use ipnet::IpNet;

use super::sightings::Sightings;
use crate::pipeline::{
    RuleError,
    inner::Inner,
    rules::{address, prefix},
};

const DHCP_PORTS: [(u16, u16); 2] = [(67, 68), (547, 546)];

#[derive(Clone, Debug, Default)]
pub struct Exemptions {
    pub rules: wire::Exemptions,
    /// One for each of the rules' flows.
    servers: Vec<Option<IpNet>>,
    pub resolvers: Vec<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Exempt,
    /// Exempt, within the allowance.
    Dhcp,
    /// Its connection has yet to show what it is.
    Undecided,
    Ordinary,
}

/// A packet's 5-tuple, the same both ways. Ports are zero where there are none.
#[derive(Clone, Copy, PartialEq)]
pub struct Flow {
    pub protocol: IpNumber,
    pub server: IpAddr,
    pub port: u16,
    pub ue_port: u16,
}

impl Exemptions {
    pub fn parse(rules: wire::Exemptions) -> Result<Self, RuleError> {
        let servers = rules
            .flows
            .iter()
            .map(|flow| (!flow.server.is_empty()).then(|| prefix(&flow.server)).transpose());
        let resolvers = rules.resolvers.iter().map(|resolver| address(resolver));
        Ok(Self {
            servers: servers.collect::<Result<_, _>>()?,
            resolvers: resolvers.collect::<Result<_, _>>()?,
            rules,
        })
    }

    /// Whether all that was learned under these holds under the others.
    pub fn learns_as(&self, other: &Self) -> bool {
        let (old, new) = (&self.rules, &other.rules);
        let kept = |old: &[String], new: &[String]| old.iter().all(|name| new.contains(name));
        old.sip <= new.sip
            && kept(&old.dns_names, &new.dns_names)
            && kept(&old.server_names, &new.server_names)
    }

    pub fn spares_address_management(&self) -> bool {
        self.rules.everything || self.rules.address_management
    }

    pub fn test(&self, sightings: &mut Sightings, direction: Direction, inner: &Inner) -> Finding {
        let (from, to) = inner.ports().unwrap_or_default();
        let flow = match direction {
            Direction::Uplink => {
                Flow { protocol: inner.protocol, server: inner.destination, port: to, ue_port: from }
            }
            Direction::Downlink => {
                Flow { protocol: inner.protocol, server: inner.source, port: from, ue_port: to }
            }
        };
        // An error about an exempt server's traffic goes with it, or "too big" would never arrive.
        let about = inner.quoted_destination().filter(|_| direction == Direction::Downlink);
        let is_dhcp = flow.protocol == IpNumber::UDP && DHCP_PORTS.contains(&(flow.port, flow.ue_port));
        let finding = match sightings.observe(self, flow, direction, inner) {
            _ if self.lists(flow, inner.dscp) => Finding::Exempt,
            _ if about.is_some_and(|server| self.names(server) || sightings.knows(server)) => Finding::Exempt,
            Finding::Ordinary if self.rules.address_management && is_dhcp => Finding::Dhcp,
            finding => finding,
        };
        sightings.extend_to_fragments(flow.server, inner, finding)
    }

    fn names(&self, server: IpAddr) -> bool {
        self.servers.iter().flatten().any(|prefix| prefix.contains(&server))
    }

    fn lists(&self, flow: Flow, dscp: u8) -> bool {
        let is = |wanted: u32, found: u16| wanted == 0 || wanted == u32::from(found);
        let matches = |(rule, server): (&wire::Flow, &Option<IpNet>)| {
            server.is_none_or(|server| server.contains(&flow.server))
                && is(rule.protocol, flow.protocol.0.into())
                && is(rule.port, flow.port)
                && is(rule.ue_port, flow.ue_port)
        };

        self.rules.everything
            || self.rules.dscp.contains(&dscp.into())
            || self.rules.flows.iter().zip(&self.servers).any(matches)
    }
}
