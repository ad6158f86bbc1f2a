//! Traffic from one UE to another.
//!
//! It leaves the sender's path at that path's anchor, and enters the receiver's at its anchor.
//! Between the two it passes from gateway to gateway with the data network's peering TEID.

use std::net::IpAddr;

use baton_gtpu::{Endpoint, Kind, Message};

use super::{
    buffer::{Origin, Pass},
    encapsulation::{new_message, send_in_tunnel},
    output::Output,
    state::Pipeline,
};
use crate::{
    ip::{IpPacket, decrement_hop_limit},
    rules::{Framing, Peering, Tunnel},
    service_class::ServiceClass,
    verdict::{DropReason, Outcome, Verdict},
};

impl Pipeline {
    /// Checks that a message whose TEID is no session's is UE-to-UE traffic from another gateway.
    pub(super) fn check_peering_tunnel(&self, message: &Message) -> Result<(), DropReason> {
        let config = self.config.as_ref().ok_or(DropReason::NotConfigured)?;
        if message.header.kind == Kind::G_PDU
            && let Ok(packet) = IpPacket::parse(message.payload)
            && let Some(peering) = config.peering(packet.source, packet.destination)
            && peering.teid == message.header.teid
        {
            return Ok(());
        }
        Err(DropReason::UnknownTeid)
    }

    /// Passes a UE's packet for another UE on to the next gateway, or into the receiver's path.
    pub(super) fn handle_ue_to_ue(
        &mut self,
        bytes: &[u8],
        pass: Pass,
        out: &mut Output,
    ) -> Verdict {
        let config = self.config.clone().ok_or(DropReason::NotConfigured)?;
        let packet = IpPacket::parse(bytes)?;
        let peering = config
            .peering(packet.source, packet.destination)
            .ok_or(DropReason::UeToUe)?;
        let Some(address) = self.next_gateway(peering, packet.destination) else {
            return self.enter_path_parsed(&config, Origin::OtherUe, bytes, &packet, pass, out);
        };
        // Gateways may briefly disagree on the way, so each takes one off the hop limit.
        if packet.hop_limit() <= 1 {
            return Err(DropReason::TtlExpired);
        }
        let tunnel = Tunnel {
            to: Endpoint {
                address,
                teid: peering.teid,
            },
            framing: Framing::Transparent,
        };
        let copy = send_in_tunnel(
            &tunnel,
            &new_message(Kind::G_PDU, bytes),
            Some(&packet),
            ServiceClass::default(),
            &self.limits,
            out,
        )?;
        decrement_hop_limit(&packet, copy);
        Ok(Outcome::ToPeerGateway)
    }

    /// The next gateway toward a UE. There is none if this one anchors it, or knows no way to it.
    fn next_gateway(&self, peering: &Peering, destination: IpAddr) -> Option<IpAddr> {
        if let Some(session) = self.sessions.by_address(destination) {
            if let Some(referral) = &session.referral
                && referral.addresses.contains(destination)
            {
                return Some(referral.anchor);
            }
            let mut anchors = session.hops.iter().filter(|hop| hop.is_anchor());
            if anchors.any(|hop| hop.addresses.contains(destination)) {
                return None;
            }
        }
        peering.next_hop(destination)
    }
}
