//! How a session's traffic is filtered, limited and counted.

use baton_gtpu::Direction;
use baton_proto::{self as wire, DataOff};

use super::{error::RuleError, exemptions::Exemptions};
use crate::layout::Rate;

/// A session's policy, without its IMSI so that many sessions share one value.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Policy {
    pub data_network: String,
    /// Whether the UE's data is on, and if not, how data off is enforced.
    pub data_off: DataOff,
    pub exemptions: Exemptions,
    uplink_rate: Rate,
    downlink_rate: Rate,
    /// Whether this gateway is the last of the serving path, so that its usage records tell of
    /// every change of data off and of the release.
    pub is_principal: bool,
    /// Whether another core anchors the session, and counts it too.
    pub has_foreign_anchor: bool,
}

impl Policy {
    /// Checks a policy from the operator.
    pub fn parse(policy: &wire::Policy) -> Result<Self, RuleError> {
        let data_off = DataOff::try_from(policy.data_off).map_err(|_| RuleError::BadPolicy)?;
        let exemptions = match &policy.exemptions {
            Some(exemptions) => Exemptions::parse(exemptions)?,
            None => Exemptions::parse(&wire::Exemptions::default())?,
        };
        Ok(Self {
            data_network: policy.data_network.clone(),
            data_off,
            exemptions,
            uplink_rate: Rate::from_bits_per_second(policy.uplink_bit_rate),
            downlink_rate: Rate::from_bits_per_second(policy.downlink_bit_rate),
            is_principal: policy.principal,
            has_foreign_anchor: policy.foreign_anchor,
        })
    }

    /// The session's maximum bit rate (APN-AMBR or Session-AMBR) in one direction.
    pub fn rate(&self, direction: Direction) -> Rate {
        match direction {
            Direction::Uplink => self.uplink_rate,
            Direction::Downlink => self.downlink_rate,
        }
    }

    /// Whether data off lets Router Advertisements reach the UE.
    pub fn allows_address_management(&self) -> bool {
        self.data_off != DataOff::Filter
            || self.exemptions.everything
            || self.exemptions.address_management
    }

    /// Whether packets must be matched against the exemptions.
    ///
    /// Applications are detected while data is still on, so that their flows go on when it is
    /// turned off.
    pub fn needs_inspection(&self) -> bool {
        self.data_off != DataOff::On || self.exemptions.needs_app_detection()
    }

    /// Whether some DNS names are exempt, so that addresses are learned from DNS answers.
    pub fn snoops_dns(&self) -> bool {
        !self.exemptions.dns_names.is_empty()
    }

    /// Whether gateways tell each other of the addresses that they learn from DNS.
    pub fn shares_resolved_addresses(&self) -> bool {
        self.data_off != DataOff::On && self.snoops_dns()
    }
}
