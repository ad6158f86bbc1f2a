//! A packet's flow, and what the exemptions say about it.

use std::net::IpAddr;

use baton_gtpu::Direction;
use etherparse::IpNumber;

use crate::{ip::IpPacket, rules::FlowRule};

/// The port on which TLS connections are watched for their server's name.
pub const TLS_PORT: u16 = 443;
/// The port on which TCP connections are watched for SIP.
pub const SIP_PORT: u16 = 5060;

/// A session's flow, which is the same in both directions. Ports are zero where there are none.
#[derive(Clone, Copy, PartialEq)]
pub struct Flow {
    pub protocol: IpNumber,
    /// The address at the far end from the UE.
    pub server: IpAddr,
    pub server_port: u16,
    pub ue_port: u16,
}

/// Whether a packet is exempt from data off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ExemptionMatch {
    Exempt,
    /// The packet is DHCP, which is exempt within an allowance.
    Dhcp,
    /// The packet's connection has yet to show what it is.
    Undecided,
    NotExempt,
}

impl Flow {
    /// The flow that a packet belongs to.
    pub fn new(packet: &IpPacket, direction: Direction) -> Self {
        let ports = packet.ports().unwrap_or_default();
        match direction {
            Direction::Uplink => Self {
                protocol: packet.protocol,
                server: packet.destination,
                server_port: ports.destination,
                ue_port: ports.source,
            },
            Direction::Downlink => Self {
                protocol: packet.protocol,
                server: packet.source,
                server_port: ports.source,
                ue_port: ports.destination,
            },
        }
    }

    /// Whether the flow matches every field that a rule sets.
    pub fn matches(&self, rule: &FlowRule) -> bool {
        rule.server.is_none_or(|net| net.contains(&self.server))
            && (rule.protocol == 0 || rule.protocol == self.protocol.0)
            && (rule.server_port == 0 || rule.server_port == self.server_port)
            && (rule.ue_port == 0 || rule.ue_port == self.ue_port)
    }
}
