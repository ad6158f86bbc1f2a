//! A UE's packet at one hop: it is answered, relayed, or let out to a network.
//!
//! `bpf/hop.h` does the same for the packets that the fast path carries.

use baton_gtpu::{Direction::Uplink, Message};

use super::{
    buffer::{Origin, Pass},
    encapsulation::send_in_tunnel,
    local_dns,
    output::Output,
    router_advertisement::is_router_solicitation,
    state::Pipeline,
};
use crate::{
    ip::{IpPacket, clamp_mss},
    layout::TrafficClass,
    metering::Charge,
    rules::{Config, Hop, Session, UplinkRoute},
    service_class::ServiceClass,
    verdict::{DropReason, Outcome, Verdict},
};

impl Pipeline {
    /// Handles a G-PDU from the radio side.
    pub(super) fn handle_uplink(
        &mut self,
        session: &Session,
        hop: &Hop,
        message: &Message,
        out: &mut Output,
    ) -> Verdict {
        let packet = &IpPacket::parse(message.payload)?;
        let config = self.config.clone().ok_or(DropReason::NotConfigured)?;
        if hop.is_first && is_router_solicitation(packet) {
            return self.advertise(session, hop, out);
        }
        if !hop.addresses.contains(packet.source) && !packet.is_on_link_dhcp(Uplink) {
            return Err(DropReason::SpoofedSource);
        }

        // A query that the gateway answers itself counts as traffic with the subnet.
        let dns_answer = local_dns::answer(&config, &hop.access, packet);
        let route = match dns_answer {
            Some(_) => UplinkRoute::Subnet,
            None => self.route_uplink(&config, hop, packet)?,
        };
        let is_resolved = self.is_for_resolved_address(session, hop, message, packet);

        // Uplink is classified and counted where it leaves Baton's part of the path, so only once.
        let leaves_path = route != UplinkRoute::Tunnel || hop.is_last;
        let mut charge = None;
        if leaves_path {
            if is_resolved {
                self.meters.add_resolved(session, packet.destination);
            }
            let usual_class = TrafficClass::unless_exempt(route == UplinkRoute::Subnet);
            charge = Some(Charge {
                slot: session.slot,
                direction: Uplink,
                traffic_class: self.meters.classify(session, Uplink, packet, usual_class)?,
                bytes: packet.bytes.len(),
            });
        }
        if hop.is_first {
            self.meters
                .enforce_rate_limit(session, Uplink, packet.bytes.len())?;
        }

        let position = out.position();
        let outcome = if let Some(answer) = dns_answer {
            let origin = Origin::LocalDns(message.header.teid);
            self.enter_path(origin, &answer, Pass::First, out)?
        } else {
            match route {
                UplinkRoute::OtherUe => self.handle_ue_to_ue(packet.bytes, Pass::First, out)?,
                UplinkRoute::Tunnel => self.relay_uplink(hop, message, packet, is_resolved, out)?,
                UplinkRoute::Subnet => {
                    self.decapsulate(&config, message, packet, out)?;
                    Outcome::ToSubnet
                }
                UplinkRoute::DataNetwork => {
                    self.decapsulate(&config, message, packet, out)?;
                    Outcome::ToDataNetwork
                }
            }
        };
        if let Some(charge) = charge {
            self.meters.count(charge);
            out.attach_charge(position, charge);
        }
        Ok(outcome)
    }

    /// Asks the hop's access where a packet goes.
    fn route_uplink(
        &self,
        config: &Config,
        hop: &Hop,
        packet: &IpPacket,
    ) -> Result<UplinkRoute, DropReason> {
        let zone = config.zones.lookup(packet.destination);
        hop.access.route_uplink(config, zone, || {
            self.sessions.by_address(packet.destination).is_some()
        })
    }

    /// Whether a local gateway saw DNS give the packet's destination for an exempt name.
    ///
    /// That gateway is the first hop, and tells the later ones by the service class. A base
    /// station's service class is never believed.
    fn is_for_resolved_address(
        &mut self,
        session: &Session,
        hop: &Hop,
        message: &Message,
        packet: &IpPacket,
    ) -> bool {
        if hop.is_first {
            hop.splits_traffic() && self.meters.is_resolved(session, packet.destination)
        } else {
            ServiceClass::from_message(message).traffic_class == TrafficClass::Exempt
        }
    }

    /// Sends a packet on toward the anchor.
    fn relay_uplink(
        &self,
        hop: &Hop,
        message: &Message,
        packet: &IpPacket,
        is_resolved: bool,
        out: &mut Output,
    ) -> Verdict {
        let tunnel = hop.upstream.as_ref().ok_or(DropReason::NoUpstream)?;
        // Beyond the last hop is a foreign anchor, which gets no service class.
        let service_class = if is_resolved && !hop.is_last {
            ServiceClass::new(TrafficClass::Exempt)
        } else {
            ServiceClass::default()
        };
        send_in_tunnel(
            tunnel,
            message,
            Some(packet),
            service_class,
            &self.limits,
            out,
        )?;
        Ok(Outcome::RelayedUplink)
    }

    /// Takes a packet out of its tunnel, and queues it for the kernel to route.
    fn decapsulate(
        &self,
        config: &Config,
        message: &Message,
        packet: &IpPacket,
        out: &mut Output,
    ) -> Result<(), DropReason> {
        // This is the tunnel's end, which must understand more extension headers than a relay.
        let mut extensions = message.extensions;
        if extensions.any(|extension| extension.is_refused(true)) {
            return Err(DropReason::UnsupportedExtension);
        }
        let copy = out.queue_packet(packet.bytes);
        clamp_mss(packet, self.limits.tunnel_mtu(config.address()), copy);
        Ok(())
    }
}
