use baton_proto::{self as wire, DataOff};

use super::{Exemptions, Rate};
use crate::pipeline::RuleError;

/// How a session's traffic is filtered, limited and counted.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Policy {
    pub data_network: String,
    pub data_off: DataOff,
    pub exemptions: Exemptions,
    /// Downlink, then uplink, as `Direction` has them.
    pub prices: [Rate; 2],
    pub principal: bool,
    pub foreign_anchor: bool,
}

impl Policy {
    pub fn parse(policy: wire::Policy) -> Result<Self, RuleError> {
        Ok(Self {
            data_off: policy
                .data_off
                .try_into()
                .map_err(|_| RuleError::BadPolicy)?,
            exemptions: Exemptions::parse(policy.exemptions.unwrap_or_default())?,
            prices: [policy.downlink_bit_rate, policy.uplink_bit_rate]
                .map(Rate::from_bits_per_second),
            principal: policy.principal,
            foreign_anchor: policy.foreign_anchor,
            data_network: policy.data_network,
        })
    }

    pub fn allows_address_management(&self) -> bool {
        self.data_off != DataOff::Filter
            || self.exemptions.everything
            || self.exemptions.address_management
    }

    /// Whether packets must be looked into.
    pub fn inspects(&self) -> bool {
        self.data_off != DataOff::On || self.exemptions.learns()
    }

    /// Whether gateways tell each other of the addresses that they learn from DNS.
    pub fn shares_names(&self) -> bool {
        self.data_off != DataOff::On && !self.exemptions.dns_names.is_empty()
    }
}
