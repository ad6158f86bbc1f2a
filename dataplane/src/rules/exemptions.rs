//! The services that are exempt while a UE's data is off.

use std::net::IpAddr;

use baton_proto as wire;
use ipnet::IpNet;

use super::error::{RuleError, parse_addresses, parse_prefix};

/// A session's exemptions from data off. Any one match makes a packet exempt.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Exemptions {
    /// Whether all traffic is exempt.
    pub everything: bool,
    /// Whether DHCP and Router Advertisements are exempt.
    pub address_management: bool,
    pub flows: Vec<FlowRule>,
    /// A bit for each exempt DSCP.
    pub dscp_mask: u64,
    /// Whether SIP is exempt.
    pub sip: bool,
    /// Domains whose DNS queries are exempt, as are the addresses in the answers.
    pub dns_names: Vec<String>,
    /// The resolvers whose answers are believed.
    pub resolvers: Vec<IpAddr>,
    /// Domains whose TLS connections are exempt, by their Server Name Indication.
    pub server_names: Vec<String>,
}

/// A filter for exempt flows. A field that is absent or zero matches anything.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct FlowRule {
    pub server: Option<IpNet>,
    pub protocol: u8,
    pub server_port: u16,
    pub ue_port: u16,
}

impl Exemptions {
    /// Checks exemptions from the operator.
    pub fn parse(exemptions: &wire::Exemptions) -> Result<Self, RuleError> {
        let mut flows = Vec::new();
        for flow in &exemptions.flows {
            flows.push(FlowRule::parse(flow)?);
        }
        let mut dscp_mask = 0;
        for &dscp in &exemptions.dscp {
            if dscp < u64::BITS {
                dscp_mask |= 1 << dscp;
            }
        }
        Ok(Self {
            everything: exemptions.everything,
            address_management: exemptions.address_management,
            flows,
            dscp_mask,
            sip: exemptions.sip,
            dns_names: exemptions.dns_names.clone(),
            resolvers: parse_addresses(&exemptions.resolvers)?,
            server_names: exemptions.server_names.clone(),
        })
    }

    /// Whether any exemption is by application, and so depends on what earlier packets said.
    pub fn needs_app_detection(&self) -> bool {
        self.sip || !self.dns_names.is_empty() || !self.server_names.is_empty()
    }

    /// Whether every application that `old` exempts is exempt here too, so that what was detected
    /// under `old` still holds.
    pub fn keeps_apps_of(&self, old: &Self) -> bool {
        (self.sip || !old.sip)
            && contains_all(&self.dns_names, &old.dns_names)
            && contains_all(&self.server_names, &old.server_names)
    }
}

impl FlowRule {
    /// Checks a flow from the operator.
    fn parse(flow: &wire::Flow) -> Result<Self, RuleError> {
        let server = match flow.server.as_str() {
            "" => None,
            text => Some(parse_prefix(text)?),
        };
        Ok(Self {
            server,
            protocol: flow.protocol.try_into().map_err(|_| RuleError::BadPolicy)?,
            server_port: flow.port.try_into().map_err(|_| RuleError::BadPolicy)?,
            ue_port: flow.ue_port.try_into().map_err(|_| RuleError::BadPolicy)?,
        })
    }
}

/// Whether `names` holds each of `wanted`.
fn contains_all(names: &[String], wanted: &[String]) -> bool {
    wanted.iter().all(|name| names.contains(name))
}
