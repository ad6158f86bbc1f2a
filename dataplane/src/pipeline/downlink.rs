//! A packet for a UE: how it enters a path, and how it goes down one hop.
//!
//! Downlink is classified where it enters the path, before it can be buffered, so that what data
//! off blocks pages nobody. It is counted at the first hop, so that what is dropped on the way is
//! not usage. Its service class carries the result from the one to the other.
//!
//! `bpf/hop.h` does the same for the packets that the fast path carries.

use baton_gtpu::{
    Direction::{Downlink, Uplink},
    Kind, Message,
};

use super::{
    buffer::{Origin, Pass},
    encapsulation::{new_message, send_in_tunnel},
    output::Output,
    state::Pipeline,
};
use crate::{
    ip::IpPacket,
    layout::{Rate, TrafficClass},
    metering::Charge,
    rules::{Config, Hop, Session},
    service_class::ServiceClass,
    verdict::{DropReason, Outcome, Verdict},
};

/// Downlink that a hop has accepted.
struct Accepted<'a> {
    message: &'a Message<'a>,
    /// The user's packet, which an End Marker lacks.
    packet: Option<&'a IpPacket<'a>>,
    service_class: ServiceClass,
    origin: Origin,
    /// The bytes as they came, which is how they are buffered.
    raw: &'a [u8],
    pass: Pass,
}

impl Pipeline {
    /// Handles a G-PDU or an End Marker from the next gateway up, or from a foreign anchor.
    pub(super) fn handle_downlink(
        &mut self,
        session: &Session,
        hop: &Hop,
        message: &Message,
        datagram: &[u8],
        pass: Pass,
        out: &mut Output,
    ) -> Verdict {
        let mut accepted = Accepted {
            message,
            packet: None,
            service_class: ServiceClass::from_message(message),
            origin: Origin::Tunnel {
                header_len: datagram.len() - message.payload.len(),
            },
            raw: datagram,
            pass,
        };
        if message.header.kind != Kind::G_PDU {
            // No base station waits for an idle UE's End Marker, and it must not page the UE.
            if hop.is_idle {
                return Err(DropReason::UnexpectedMessage);
            }
            return self.forward_downlink(session, hop, accepted, out);
        }

        let packet = IpPacket::parse(message.payload)?;
        if !hop.addresses.contains(packet.destination) && !packet.is_on_link_dhcp(Downlink) {
            return Err(DropReason::WrongDestination);
        }
        // At the last hop it comes from a foreign anchor, and so enters Baton's part of the path.
        if hop.is_last {
            let class = self
                .meters
                .classify(session, Downlink, &packet, TrafficClass::Core)?;
            accepted.service_class = ServiceClass::new(class);
        }
        if hop.splits_traffic() {
            self.meters.snoop_dns(session, &packet);
        }
        accepted.packet = Some(&packet);
        self.forward_downlink(session, hop, accepted, out)
    }

    /// Puts an IP packet from a network, or the gateway's own DNS answer, into its UE's path.
    pub(super) fn enter_path(
        &mut self,
        origin: Origin,
        bytes: &[u8],
        pass: Pass,
        out: &mut Output,
    ) -> Verdict {
        let config = self.config.clone().ok_or(DropReason::NotConfigured)?;
        let packet = IpPacket::parse(bytes)?;
        self.enter_path_parsed(&config, origin, bytes, &packet, pass, out)
    }

    /// Puts a packet that has been parsed from `bytes` into its UE's path.
    pub(super) fn enter_path_parsed(
        &mut self,
        config: &Config,
        origin: Origin,
        bytes: &[u8],
        packet: &IpPacket,
        pass: Pass,
        out: &mut Output,
    ) -> Verdict {
        let Some(session) = self.sessions.by_address(packet.destination).cloned() else {
            if origin == Origin::Network && self.refund_untranslatable(config, packet) {
                return Err(DropReason::Untranslatable);
            }
            return Err(DropReason::NoSession);
        };
        let entry = find_entry(config, &session, origin, packet)?;
        let class = self
            .meters
            .classify(&session, Downlink, packet, entry.usual_class)?;
        let accepted = Accepted {
            message: &new_message(Kind::G_PDU, bytes),
            packet: Some(packet),
            service_class: ServiceClass::new(class),
            origin,
            raw: bytes,
            pass,
        };
        match (
            origin,
            self.forward_downlink(&session, entry.hop, accepted, out)?,
        ) {
            (Origin::LocalDns(_), Outcome::SentDownlink) => Ok(Outcome::DnsAnswered),
            (_, outcome) => Ok(outcome),
        }
    }

    /// Applies the rate limit if it is due here, and then buffers or sends.
    fn forward_downlink(
        &mut self,
        session: &Session,
        hop: &Hop,
        accepted: Accepted,
        out: &mut Output,
    ) -> Verdict {
        let mut service_class = accepted.service_class;
        if accepted.pass == Pass::Replay && session.rate(Downlink) != Rate::UNLIMITED {
            service_class.passed_rate_limit = true;
        }
        if let Some(packet) = accepted.packet
            && enforces_rate_limit(hop)
            && !service_class.passed_rate_limit
        {
            self.meters
                .enforce_rate_limit(session, Downlink, packet.bytes.len())?;
        }

        let limits = &self.limits;
        let Some(tunnel) = &hop.downstream else {
            return self
                .buffers
                .push(&session.id, hop, accepted.origin, accepted.raw, limits, out);
        };
        let message = accepted.message;
        let Some(packet) = accepted.packet else {
            send_in_tunnel(tunnel, message, None, service_class, limits, out)?;
            return Ok(Outcome::EndMarker);
        };
        if !hop.is_first {
            send_in_tunnel(tunnel, message, Some(packet), service_class, limits, out)?;
            return Ok(Outcome::SentDownlink);
        }

        // The first hop counts the packet, and keeps the service class from the base station.
        let charge = Charge {
            slot: session.slot,
            direction: Downlink,
            traffic_class: service_class.traffic_class,
            bytes: packet.bytes.len(),
        };
        let position = out.position();
        send_in_tunnel(
            tunnel,
            message,
            Some(packet),
            ServiceClass::default(),
            limits,
            out,
        )?;
        self.meters.count(charge);
        out.attach_charge(position, charge);
        Ok(Outcome::SentDownlink)
    }

    /// Takes back the usage of uplink that NAT could not translate. Returns whether this is such.
    ///
    /// The kernel routes that uplink back to the TUN device, so that it does not stay counted.
    /// Nothing else from the device is for an address that is no UE's.
    fn refund_untranslatable(&mut self, config: &Config, packet: &IpPacket) -> bool {
        let zone = config.zones.lookup(packet.destination);
        if zone.pool.is_some() {
            return false;
        }
        let Some(session) = self.sessions.by_address(packet.source) else {
            return false;
        };
        let usual_class = TrafficClass::unless_exempt(zone.subnet.is_some());
        if let Ok(traffic_class) = self.meters.classify(session, Uplink, packet, usual_class) {
            self.meters.refund(Charge {
                slot: session.slot,
                direction: Uplink,
                traffic_class,
                bytes: packet.bytes.len(),
            });
        }
        true
    }
}

/// Where and how a packet enters a session's path.
struct PathEntry<'a> {
    hop: &'a Hop,
    /// The packet's class unless it is exempt.
    usual_class: TrafficClass,
}

/// Finds the first of a session's hops that accepts a packet from its origin.
fn find_entry<'a>(
    config: &Config,
    session: &'a Session,
    origin: Origin,
    packet: &IpPacket,
) -> Result<PathEntry<'a>, DropReason> {
    let sender_subnet = config.subnet_by_address(packet.source);
    // An ICMP error belongs to the flow that it quotes, whichever router sent it.
    let flow_subnet = match packet.quoted_destination() {
        Some(quoted) => config.subnet_by_address(quoted),
        None => sender_subnet,
    };
    let is_local = match origin {
        Origin::LocalDns(_) => true,
        Origin::Network => flow_subnet.is_some(),
        Origin::OtherUe | Origin::Tunnel { .. } => false,
    };
    for hop in &session.hops {
        if !hop.addresses.contains(packet.destination) {
            continue;
        }
        let accepts = match origin {
            Origin::LocalDns(teid) => hop.uplink_teid == Some(teid),
            Origin::OtherUe => hop.is_anchor(),
            Origin::Network | Origin::Tunnel { .. } => {
                // A subnet that does not admit the UE may not send it errors about other flows.
                let is_sender_allowed =
                    sender_subnet.is_none() || hop.access.accepts_downlink(sender_subnet);
                is_sender_allowed && hop.access.accepts_downlink(flow_subnet)
            }
        };
        if accepts {
            let usual_class = TrafficClass::unless_exempt(is_local);
            return Ok(PathEntry { hop, usual_class });
        }
    }
    if origin == Origin::OtherUe || session.hops.is_empty() {
        Err(DropReason::NoSession)
    } else {
        Err(DropReason::SubnetForbidden)
    }
}

/// Whether a hop applies the rate limit to downlink that has not passed it yet.
///
/// The limit applies once: where a packet first has to wait, or else at the first hop.
fn enforces_rate_limit(hop: &Hop) -> bool {
    let buffers = hop.downstream.is_none();
    // A hop that only forwards between base stations gets packets that have passed a first hop.
    let forwards_between_base_stations = hop.uplink_teid.is_none();
    hop.is_first || (buffers && !forwards_between_base_stations)
}
