//! Where downlink enters a path: from a network, from another UE, or as the gateway's own answer.

use baton_gtpu::{Endpoint, Extensions, Header, Kind, Teid};

use super::{
    DropReason, Outcome, Output, Pipeline, Verdict,
    buffer::Origin,
    forward::send,
    inner::Inner,
    rules::{Framing, Hop, Tunnel},
};

impl Pipeline {
    pub(super) fn enter(&mut self, origin: Origin, packet: &[u8], out: &mut Output) -> Verdict {
        let config = self.config.as_ref().ok_or(DropReason::NotConfigured)?;
        let inner = Inner::parse(packet)?;
        let (source, destination) = (inner.source(), inner.destination());
        let sender = config.subnet(source);
        let subnet = inner.quoted_destination().map_or(sender, |quoted| config.subnet(quoted));
        let takes = |hop: &&Hop| {
            hop.ipv4 == Some(destination)
                && match (origin, subnet) {
                    (Origin::Answer, _) => hop.breakout.is_some(),
                    (Origin::Peer, _) => hop.is_anchor(),
                    _ if sender.is_some_and(|(subnet, _)| !hop.admits(subnet)) => false,
                    (_, Some((subnet, _))) => hop.admits(subnet),
                    (_, None) => hop.data_network().is_some(),
                }
        };
        let session = self.rules.by_address(destination);
        let hop = session.and_then(|session| session.hops.iter().find(takes));
        let header = Header::new(Kind::G_PDU, Teid(0));

        if origin == Origin::Peer {
            let peering = config.peering(source, destination).ok_or(DropReason::UeToUe)?;
            let referred =
                session.and_then(|session| session.referral).filter(|(address, _)| *address == destination);
            let routed = || peering.next_hop(destination).filter(|_| hop.is_none());
            if let Some(via) = referred.map(|(_, anchor)| anchor).or_else(routed) {
                // Gateways may briefly disagree on the way.
                let aged = inner.aged().ok_or(DropReason::TtlExpired)?;
                let tunnel = Tunnel {
                    to: Endpoint { address: via.into(), teid: peering.teid },
                    framing: Framing::Transparent,
                };
                send(&tunnel, header, Extensions::default(), Some(&Inner::parse(&aged)?), &self.limits, out)?;
                return Ok(Outcome::ToPeerGateway);
            }
        }
        let session = session.filter(|session| !session.hops.is_empty()).ok_or(DropReason::NoSession)?;
        let hop = hop.ok_or(if origin == Origin::Peer {
            DropReason::NoSession
        } else {
            DropReason::SubnetForbidden
        })?;
        let Some(tunnel) = &hop.downstream else {
            return self.buffers.hold(&session.id, hop.idle, origin, packet, &self.limits, out);
        };
        send(tunnel, header, Extensions::default(), Some(&inner), &self.limits, out)?;
        Ok(if origin == Origin::Answer { Outcome::DnsAnswered } else { Outcome::SentDownlink })
    }
}
