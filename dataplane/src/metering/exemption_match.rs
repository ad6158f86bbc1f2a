//! Matching one packet against all of a session's exemptions.

use std::net::IpAddr;

use baton_gtpu::Direction;

use super::{
    app_detection::AppDetection,
    flow::{ExemptionMatch, Flow},
};
use crate::{ip::IpPacket, rules::Exemptions};

/// Says whether a packet is exempt, and lets `detection` learn from it in any case.
pub fn match_packet(
    exemptions: &Exemptions,
    detection: &mut AppDetection,
    direction: Direction,
    packet: &IpPacket,
) -> ExemptionMatch {
    let flow = Flow::new(packet, direction);
    let mut found = detection.inspect(exemptions, flow, direction, packet);
    if matches_headers(exemptions, flow, packet.dscp)
        || is_error_about_exempt_server(exemptions, detection, direction, packet)
    {
        found = ExemptionMatch::Exempt;
    } else if found == ExemptionMatch::NotExempt
        && exemptions.address_management
        && packet.is_dhcp(direction)
    {
        found = ExemptionMatch::Dhcp;
    }
    detection.track_fragments(flow.server, packet, found)
}

/// Whether a packet's headers alone make it exempt.
fn matches_headers(exemptions: &Exemptions, flow: Flow, dscp: u8) -> bool {
    exemptions.everything
        || exemptions.dscp_mask & (1 << dscp) != 0
        || exemptions.flows.iter().any(|rule| flow.matches(rule))
}

/// Whether a packet is a downlink ICMP error about traffic with an exempt server.
///
/// Such errors are exempt too, or "packet too big" would never arrive.
fn is_error_about_exempt_server(
    exemptions: &Exemptions,
    detection: &AppDetection,
    direction: Direction,
    packet: &IpPacket,
) -> bool {
    if direction != Direction::Downlink {
        return false;
    }
    let Some(server) = packet.quoted_destination() else {
        return false;
    };
    is_named_by_flow_rule(exemptions, server) || detection.is_exempt_server(server)
}

/// Whether a flow rule names a prefix that holds a server.
fn is_named_by_flow_rule(exemptions: &Exemptions, server: IpAddr) -> bool {
    let mut prefixes = exemptions.flows.iter().filter_map(|rule| rule.server);
    prefixes.any(|prefix| prefix.contains(&server))
}
