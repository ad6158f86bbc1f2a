//! A packet for a phone: how it enters a path, and how it goes down one hop.

use baton_gtpu::{Direction::Downlink, Endpoint, Kind, Message};

use super::{
    Config, DropReason, Outcome, Output, Pipeline, Verdict,
    buffer::Origin,
    inner::Inner,
    meter::{Class, Mark},
    rules::{Hop, Session, Tunnel},
    tunnel::{Framing, bare},
};

/// Downlink that a hop has accepted.
struct Arrival<'a> {
    message: &'a Message<'a>,
    /// Absent in an End Marker.
    inner: Option<&'a Inner<'a>>,
    mark: Mark,
    origin: Origin,
    /// As it came, which is how it is buffered.
    bytes: &'a [u8],
}

impl Pipeline {
    /// From the next gateway up, or from a foreign anchor.
    pub(super) fn downlink(
        &mut self,
        session: &Session,
        hop: &Hop,
        message: &Message,
        datagram: &[u8],
        out: &mut Output,
    ) -> Verdict {
        let user = match message.header.kind {
            Kind::G_PDU => Some(Inner::parse(message.payload)?),
            // Nobody is listening for it, and it must not page the phone.
            _ if hop.idle => return Err(DropReason::UnexpectedMessage),
            _ => None,
        };
        let mark = match &user {
            Some(inner) if !hop.owns(inner.destination) => return Err(DropReason::WrongDestination),
            Some(inner) if hop.last => self.judge(session, inner, Class::Core)?,
            _ => message.extensions.into_iter().find_map(|e| Mark::read(&e)).unwrap_or_default(),
        };
        let origin = Origin::Tunnel { header_bytes: datagram.len() - message.payload.len() };
        self.descend(
            session,
            hop,
            Arrival { message, inner: user.as_ref(), mark, origin, bytes: datagram },
            out,
        )
    }

    /// From a network, from another UE, or as the gateway's own answer.
    pub(super) fn enter(&mut self, origin: Origin, packet: &[u8], out: &mut Output) -> Verdict {
        let config = self.config.clone().ok_or(DropReason::NotConfigured)?;
        let inner = Inner::parse(packet)?;
        if origin == Origin::Peer
            && let Some(tunnel) = self.way_to_peer(&config, &inner)?
        {
            // Gateways may briefly disagree on the way.
            let aged = inner.aged().ok_or(DropReason::TtlExpired)?;
            tunnel.send(
                &bare(Kind::G_PDU, &aged),
                Some(&Inner::parse(&aged)?),
                Mark::default(),
                &self.limits,
                out,
            )?;
            return Ok(Outcome::ToPeerGateway);
        }
        let sender = config.subnet(inner.source);
        let subnet = inner.quoted_destination().map_or(sender, |quoted| config.subnet(quoted));
        let takes = |hop: &&Hop| match (origin, subnet) {
            (Origin::Answer(teid), _) => hop.uplink_teid == Some(teid),
            (Origin::Peer, _) => hop.is_anchor(),
            _ if sender.is_some_and(|(subnet, _)| !hop.admits(subnet)) => false,
            (_, Some((subnet, _))) => hop.admits(subnet),
            (_, None) => hop.data_network().is_some(),
        };
        let session = self.rules.by_address(inner.destination).filter(|session| !session.hops.is_empty());
        let session = session.ok_or(DropReason::NoSession)?.clone();
        let hop = session.hops.iter().filter(|hop| hop.owns(inner.destination)).find(takes);
        let hop = hop.ok_or(if origin == Origin::Peer {
            DropReason::NoSession
        } else {
            DropReason::SubnetForbidden
        })?;

        // It is judged before it can wait, so that what is blocked pages nobody.
        let is_answer = matches!(origin, Origin::Answer(_));
        let plain = if is_answer || (origin == Origin::Network && subnet.is_some()) {
            Class::Local
        } else {
            Class::Core
        };
        let mark = self.judge(&session, &inner, plain)?;
        let message = &bare(Kind::G_PDU, packet);
        let arrival = Arrival { message, inner: Some(&inner), mark, origin, bytes: packet };
        let outcome = self.descend(&session, hop, arrival, out)?;
        Ok(if is_answer && outcome == Outcome::SentDownlink { Outcome::DnsAnswered } else { outcome })
    }

    /// UE-to-UE traffic from another gateway.
    pub(super) fn on_peer_tunnel(&mut self, message: &Message, out: &mut Output) -> Verdict {
        let config = self.config.as_ref().ok_or(DropReason::NotConfigured)?;
        let inner = Inner::parse(message.payload).ok().filter(|_| message.header.kind == Kind::G_PDU);
        let peering = inner.and_then(|inner| config.peering(inner.source, inner.destination));
        if peering.is_none_or(|peering| peering.teid != message.header.teid) {
            return Err(DropReason::UnknownTeid);
        }
        self.enter(Origin::Peer, message.payload, out)
    }

    /// Absent if the packet has arrived, or has nowhere further to go.
    fn way_to_peer(&self, config: &Config, inner: &Inner) -> Result<Option<Tunnel>, DropReason> {
        let peering = config.peering(inner.source, inner.destination).ok_or(DropReason::UeToUe)?;
        let session = self.rules.by_address(inner.destination);
        let referral = session.and_then(|session| session.referral.as_ref());
        let referred = referral
            .filter(|(prefixes, _)| prefixes.iter().any(|prefix| prefix.contains(&inner.destination)));
        let is_here = session
            .iter()
            .flat_map(|session| &session.hops)
            .any(|hop| hop.is_anchor() && hop.owns(inner.destination));
        let via =
            referred.map(|(_, anchor)| *anchor).or(peering.next_hop(inner.destination).filter(|_| !is_here));
        Ok(via.map(|address| Tunnel {
            to: Endpoint { address, teid: peering.teid },
            framing: Framing::Transparent,
        }))
    }

    fn judge(&mut self, session: &Session, inner: &Inner, plain: Class) -> Result<Mark, DropReason> {
        Ok(Mark { class: self.meters.of(&session.id).judge(Downlink, inner, plain, self.now)?, paid: false })
    }

    /// The rate limit applies once: where a packet first has to wait, or else at the first hop.
    fn pay(
        &mut self,
        session: &Session,
        hop: &Hop,
        inner: Option<&Inner>,
        mark: Mark,
    ) -> Result<Mark, DropReason> {
        let is_limited = session.policy.as_ref().is_some_and(|policy| policy.limits(Downlink));
        let paid = mark.paid || (self.replaying && is_limited);
        // A hop that only forwards between base stations gets packets that have passed a first hop.
        let is_due = hop.first || (hop.downstream.is_none() && hop.uplink_teid.is_some());
        if let Some(inner) = inner.filter(|_| is_due && !paid) {
            self.meters.of(&session.id).limit(Downlink, inner.bytes.len(), self.now)?;
        }
        Ok(Mark { paid, ..mark })
    }

    /// Limits, then buffers or sends. The first hop counts, so that what an earlier one drops is not usage.
    fn descend(&mut self, session: &Session, hop: &Hop, arrival: Arrival, out: &mut Output) -> Verdict {
        let Arrival { message, inner, mark, origin, bytes } = arrival;
        let mark = self.pay(session, hop, inner, mark)?;
        let Some(tunnel) = &hop.downstream else {
            return self.buffers.hold(&session.id, hop.idle, origin, bytes, &self.limits, out);
        };
        let user = inner.filter(|_| hop.first);
        tunnel.send(
            message,
            inner,
            if user.is_some() { Mark::default() } else { mark },
            &self.limits,
            out,
        )?;
        if let Some(user) = user {
            self.meters.of(&session.id).count(Downlink, mark.class, user.bytes.len());
        }
        Ok(if inner.is_some() { Outcome::SentDownlink } else { Outcome::EndMarker })
    }
}
