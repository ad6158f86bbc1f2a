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

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Exemptions {
    pub everything: bool,
    pub address_management: bool,
    pub flows: Vec<FlowRule>,
    /// A bit for each code point.
    pub dscp: u64,
    pub sip: bool,
    pub dns_names: Vec<String>,
    pub resolvers: Vec<IpAddr>,
    pub server_names: Vec<String>,
}

/// What is absent or zero matches anything.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct FlowRule {
    pub server: Option<IpNet>,
    pub protocol: u8,
    pub port: u16,
    pub ue_port: u16,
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
        let flow = |flow: &wire::Flow| {
            Ok(FlowRule {
                server: (!flow.server.is_empty())
                    .then(|| prefix(&flow.server))
                    .transpose()?,
                protocol: flow.protocol.try_into().map_err(|_| RuleError::BadPolicy)?,
                port: flow.port.try_into().map_err(|_| RuleError::BadPolicy)?,
                ue_port: flow.ue_port.try_into().map_err(|_| RuleError::BadPolicy)?,
            })
        };
        Ok(Self {
            everything: rules.everything,
            address_management: rules.address_management,
            flows: rules.flows.iter().map(flow).collect::<Result<_, _>>()?,
            dscp: rules.dscp.iter().fold(0, |bits, point| {
                bits | 1u64.checked_shl(*point).unwrap_or(0)
            }),
            sip: rules.sip,
            dns_names: rules.dns_names,
            resolvers: rules
                .resolvers
                .iter()
                .map(|resolver| address(resolver))
                .collect::<Result<_, _>>()?,
            server_names: rules.server_names,
        })
    }

    pub fn learns(&self) -> bool {
        self.sip || !self.dns_names.is_empty() || !self.server_names.is_empty()
    }

    /// Whether all that was learned under these holds under the others.
    pub fn learns_as(&self, new: &Self) -> bool {
        let kept = |old: &[String], new: &[String]| old.iter().all(|name| new.contains(name));
        self.sip <= new.sip
            && kept(&self.dns_names, &new.dns_names)
            && kept(&self.server_names, &new.server_names)
    }

    pub(super) fn test(
        &self,
        sightings: &mut Sightings,
        direction: Direction,
        inner: &Inner,
    ) -> Finding {
        let (from, to) = inner.ports().unwrap_or_default();
        let flow = match direction {
            Direction::Uplink => Flow {
                protocol: inner.protocol,
                server: inner.destination,
                port: to,
                ue_port: from,
            },
            Direction::Downlink => Flow {
                protocol: inner.protocol,
                server: inner.source,
                port: from,
                ue_port: to,
            },
        };
        // An error about an exempt server's traffic goes with it, or "too big" would never arrive.
        let about = inner
            .quoted_destination()
            .filter(|_| direction == Direction::Downlink);

        let finding = match sightings.observe(self, flow, direction, inner) {
            _ if self.lists(flow, inner.dscp) => Finding::Exempt,
            _ if about.is_some_and(|server| self.names(server) || sightings.knows(server)) => {
                Finding::Exempt
            }
            Finding::Ordinary if self.address_management && inner.is_dhcp(direction) => {
                Finding::Dhcp
            }
            finding => finding,
        };
        sightings.extend_to_fragments(flow.server, inner, finding)
    }

    fn names(&self, server: IpAddr) -> bool {
        self.flows
            .iter()
            .filter_map(|rule| rule.server)
            .any(|prefix| prefix.contains(&server))
    }

    fn lists(&self, flow: Flow, dscp: u8) -> bool {
        let is = |wanted: u16, found: u16| wanted == 0 || wanted == found;
        let matches = |rule: &FlowRule| {
            rule.server
                .is_none_or(|server| server.contains(&flow.server))
                && is(rule.protocol.into(), flow.protocol.0.into())
                && is(rule.port, flow.port)
                && is(rule.ue_port, flow.ue_port)
        };
        self.everything || self.dscp >> dscp & 1 == 1 || self.flows.iter().any(matches)
    }
}
