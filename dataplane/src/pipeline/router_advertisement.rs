//! Router Advertisements (RFC 4861), from which a UE makes its IPv6 addresses.
//!
//! The first hop sends them. They are not usage, and are never buffered: a hop that gets a tunnel
//! advertises unasked.

use std::{net::Ipv6Addr, time::Duration};

use baton_gtpu::{Endpoint, Kind};
use etherparse::{IpNumber, PacketBuilder, icmpv6};
use ipnet::Ipv6Net;

use super::{
    encapsulation::{new_message, send_in_tunnel},
    output::Output,
    state::Pipeline,
};
use crate::{
    ip::IpPacket,
    rules::{Hop, Session, UeAddresses},
    service_class::ServiceClass,
    verdict::{DropReason, Outcome, Verdict},
};

/// The time between unsolicited advertisements.
pub const ADVERTISEMENT_INTERVAL: Duration = Duration::from_secs(6 * 3600);
/// How long each advertisement is good for.
const ROUTER_LIFETIME_SECONDS: u16 = 3 * ADVERTISEMENT_INTERVAL.as_secs() as u16;
/// The gateway's link-local address, as every UE sees it.
const ROUTER: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
/// The multicast group of all nodes on the link.
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
/// The hop limit without which a host ignores Neighbor Discovery.
const NEIGHBOUR_DISCOVERY_HOP_LIMIT: u8 = 255;
/// The hop limit that the UE is told to use.
const UE_HOP_LIMIT: u8 = 64;

/// Where a session's advertisements go, and what they say.
#[derive(PartialEq)]
pub struct AdvertisementTarget {
    endpoint: Endpoint,
    addresses: UeAddresses,
}

impl AdvertisementTarget {
    /// The target of a session's unsolicited advertisements, if any may be sent.
    pub fn new(session: &Session) -> Option<Self> {
        if !session.allows_address_management() {
            return None;
        }
        let hop = session.serving_first_hop()?;
        Some(Self {
            endpoint: hop.downstream_endpoint()?,
            addresses: hop.addresses,
        })
    }
}

/// Whether a packet is a Router Solicitation.
pub fn is_router_solicitation(packet: &IpPacket) -> bool {
    matches!(
        packet.segment(IpNumber::IPV6_ICMP),
        Some([icmpv6::TYPE_ROUTER_SOLICITATION, ..])
    )
}

impl Pipeline {
    /// Sends the UE its prefix through a first hop.
    pub(super) fn advertise(&self, session: &Session, hop: &Hop, out: &mut Output) -> Verdict {
        let (Some(prefix), Some(tunnel)) = (hop.addresses.v6_prefix(), &hop.downstream) else {
            return Err(DropReason::UnexpectedMessage);
        };
        if !session.allows_address_management() {
            return Err(DropReason::DataOff);
        }
        let advertisement = build_advertisement(prefix);
        send_in_tunnel(
            tunnel,
            &new_message(Kind::G_PDU, &advertisement),
            Some(&IpPacket::parse(&advertisement)?),
            ServiceClass::default(),
            &self.limits,
            out,
        )?;
        Ok(Outcome::RouterAdvertised)
    }

    /// Advertises on a session's serving path, if it has a prefix and may be told of it.
    pub(super) fn advertise_unsolicited(&self, session: &Session, out: &mut Output) {
        if let Some(hop) = session.serving_first_hop()
            && let Ok(outcome) = self.advertise(session, hop, out)
        {
            out.count_verdict(Ok(outcome));
        }
    }
}

/// The IPv6 packet that advertises a prefix (RFC 4861 section 4.2).
fn build_advertisement(prefix: Ipv6Net) -> Vec<u8> {
    const CODE: u8 = 0;
    const NO_FLAGS: u8 = 0;
    const UNSPECIFIED_TIME: [u8; 4] = [0; 4];

    let [lifetime_high, lifetime_low] = ROUTER_LIFETIME_SECONDS.to_be_bytes();
    let rest_of_header = [UE_HOP_LIMIT, NO_FLAGS, lifetime_high, lifetime_low];
    let mut body = Vec::new();
    body.extend(UNSPECIFIED_TIME); // Reachable Time.
    body.extend(UNSPECIFIED_TIME); // Retrans Timer.
    write_prefix_information(prefix, &mut body);

    let mut packet = Vec::new();
    PacketBuilder::ipv6(
        ROUTER.octets(),
        ALL_NODES.octets(),
        NEIGHBOUR_DISCOVERY_HOP_LIMIT,
    )
    .icmpv6_raw(icmpv6::TYPE_ROUTER_ADVERTISEMENT, CODE, rest_of_header)
    .write(&mut packet, &body)
    .expect("it is a few dozen bytes");
    packet
}

/// Appends a Prefix Information option (RFC 4861 section 4.6.2): off link, and valid for ever.
fn write_prefix_information(prefix: Ipv6Net, body: &mut Vec<u8>) {
    const OPTION_TYPE: u8 = 3;
    /// The option's length, in units of eight bytes.
    const OPTION_LENGTH: u8 = 4;
    /// The flag that lets the UE make addresses from the prefix.
    const AUTONOMOUS: u8 = 0x40;
    const INFINITY: [u8; 4] = [0xff; 4];

    body.extend([OPTION_TYPE, OPTION_LENGTH, prefix.prefix_len(), AUTONOMOUS]);
    body.extend(INFINITY); // Valid Lifetime.
    body.extend(INFINITY); // Preferred Lifetime.
    body.extend([0; 4]); // Reserved.
    body.extend(prefix.network().octets());
}
