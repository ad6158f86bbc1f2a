//! A packet for a phone: how it enters a path, and how it goes down one hop.

use baton_gtpu::{Direction::Downlink, Endpoint, Kind, Message};

use super::{
    Config, DropReason, Outcome, Output, Pipeline, Verdict,
    buffer::Origin,
    inner::Inner,
    meter::{Charge, Class, Mark},
    session::{Hop, Session},
    tunnel::{Framing, Tunnel, bare},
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
    /// It comes from a buffer.
    waited: bool,
}

impl Pipeline {
    /// From the next gateway up, or from a foreign anchor.
    pub(super) fn downlink(
        &mut self,
        session: &Session,
        hop: &Hop,
        (message, bytes): (&Message, &[u8]),
        waited: bool,
        out: &mut Output,
    ) -> Verdict {
        let user = match message.header.kind {
            Kind::G_PDU => Some(Inner::parse(message.payload)?),
            // Nobody is listening for it, and it must not page the phone.
            _ if hop.idle => return Err(DropReason::UnexpectedMessage),
            _ => None,
        };
        let mark = match &user {
            Some(inner)
                if !hop.leases.contains(inner.destination) && !inner.is_link_dhcp(Downlink) =>
            {
                return Err(DropReason::WrongDestination);
            }
            Some(inner) if hop.last => self.judge(session, inner, Class::Core)?,
            _ => Mark::of(message),
        };
        if let Some(inner) = user.as_ref().filter(|_| hop.divides_traffic()) {
            self.meters.overhear(session, inner);
        }
        let origin = Origin::Tunnel {
            header_bytes: bytes.len() - message.payload.len(),
        };
        self.descend(
            session,
            hop,
            Arrival {
                message,
                inner: user.as_ref(),
                mark,
                origin,
                bytes,
                waited,
            },
            out,
        )
    }

    /// From a network, from another UE, or as the gateway's own answer.
    pub(super) fn enter(
        &mut self,
        origin: Origin,
        packet: &[u8],
        waited: bool,
        out: &mut Output,
    ) -> Verdict {
        let config = self.config.clone().ok_or(DropReason::NotConfigured)?;
        let inner = Inner::parse(packet)?;
        if origin == Origin::Peer
            && let Some(tunnel) = self.way_to_peer(&config, &inner)?
        {
            // Gateways may briefly disagree on the way.
            if !inner.has_hops_to_spare() {
                return Err(DropReason::TtlExpired);
            }
            inner.age(tunnel.send(
                &bare(Kind::G_PDU, packet),
                Some(&inner),
                Mark::default(),
                &self.limits,
                out,
            )?);
            return Ok(Outcome::ToPeerGateway);
        }
        let Some(session) = self.rules.by_address(inner.destination).cloned() else {
            let is_returned = origin == Origin::Network && self.take_back(&config, &inner);
            return Err(if is_returned {
                DropReason::Untranslatable
            } else {
                DropReason::NoSession
            });
        };
        let sender = config.subnet(inner.source);
        let subnet = inner
            .quoted_destination()
            .map_or(sender, |quoted| config.subnet(quoted));
        let takes = |hop: &&Hop| match origin {
            Origin::Answer(teid) => hop.uplink_teid == Some(teid),
            Origin::Peer => hop.is_anchor(),
            _ => (sender.is_none() || hop.access.takes(sender)) && hop.access.takes(subnet),
        };
        let hop = session
            .hops
            .iter()
            .filter(|hop| hop.leases.contains(inner.destination))
            .find(takes);
        let is_absent = origin == Origin::Peer || session.hops.is_empty();
        let hop = hop.ok_or(if is_absent {
            DropReason::NoSession
        } else {
            DropReason::SubnetForbidden
        })?;
        // It is judged before it can wait, so that what is blocked pages nobody.
        let is_answer = matches!(origin, Origin::Answer(_));
        let plain =
            Class::unless_exempt(is_answer || (origin == Origin::Network && subnet.is_some()));
        let mark = self.judge(&session, &inner, plain)?;
        let message = &bare(Kind::G_PDU, packet);
        let arrival = Arrival {
            message,
            inner: Some(&inner),
            mark,
            origin,
            bytes: packet,
            waited,
        };
        let outcome = self.descend(&session, hop, arrival, out)?;
        Ok(if is_answer && outcome == Outcome::SentDownlink {
            Outcome::DnsAnswered
        } else {
            outcome
        })
    }

    /// UE-to-UE traffic from another gateway.
    pub(super) fn on_peer_tunnel(&mut self, message: &Message, out: &mut Output) -> Verdict {
        let config = self.config.as_ref().ok_or(DropReason::NotConfigured)?;
        let inner = Inner::parse(message.payload)
            .ok()
            .filter(|_| message.header.kind == Kind::G_PDU);
        let peering = inner.and_then(|inner| config.peering(inner.source, inner.destination));
        if peering.is_none_or(|peering| peering.teid != message.header.teid) {
            return Err(DropReason::UnknownTeid);
        }
        self.enter(Origin::Peer, message.payload, false, out)
    }

    /// Absent if the packet has arrived, or has nowhere further to go.
    fn way_to_peer(&self, config: &Config, inner: &Inner) -> Result<Option<Tunnel>, DropReason> {
        let peering = config
            .peering(inner.source, inner.destination)
            .ok_or(DropReason::UeToUe)?;
        let session = self.rules.by_address(inner.destination);
        let referral = session.and_then(|session| session.referral.as_deref());
        let referred = referral.filter(|(leases, _)| leases.contains(inner.destination));
        let mut hops = session.iter().flat_map(|session| &session.hops);
        let is_here = hops.any(|hop| hop.is_anchor() && hop.leases.contains(inner.destination));
        let via = referred
            .map(|(_, anchor)| *anchor)
            .or(peering.next_hop(inner.destination).filter(|_| !is_here));
        Ok(via.map(|address| Tunnel {
            to: Endpoint {
                address,
                teid: peering.teid,
            },
            framing: Framing::Transparent,
        }))
    }

    fn judge(
        &mut self,
        session: &Session,
        inner: &Inner,
        plain: Class,
    ) -> Result<Mark, DropReason> {
        Ok(Mark {
            class: self.meters.judge(session, Downlink, inner, plain)?,
            paid: false,
        })
    }

    /// Limits, then buffers or sends. The first hop counts, so that what an earlier one drops is not usage.
    fn descend(
        &mut self,
        session: &Session,
        hop: &Hop,
        arrival: Arrival,
        out: &mut Output,
    ) -> Verdict {
        let Arrival {
            message,
            inner,
            mut mark,
            origin,
            bytes,
            waited,
        } = arrival;
        // The rate limit applies once: where a packet first has to wait, or else at the first hop.
        mark.paid |= waited
            && session
                .policy
                .as_ref()
                .is_some_and(|policy| policy.prices[Downlink as usize].0 != 0);
        // A hop that only forwards between base stations gets packets that have passed a first hop.
        let is_due = hop.first || (hop.downstream.is_none() && hop.uplink_teid.is_some());
        if let Some(inner) = inner.filter(|_| is_due && !mark.paid) {
            self.meters.limit(session, Downlink, inner.bytes.len())?;
        }
        let Some(tunnel) = &hop.downstream else {
            return self
                .buffers
                .hold(&session.id, hop.idle, origin, bytes, &self.limits, out);
        };
        let (user, before) = (inner.filter(|_| hop.first), out.position());
        tunnel.send(
            message,
            inner,
            if user.is_some() {
                Mark::default()
            } else {
                mark
            },
            &self.limits,
            out,
        )?;
        if let Some(user) = user {
            let charge = Charge {
                slot: session.slot,
                direction: Downlink,
                class: mark.class,
                bytes: user.bytes.len(),
            };
            self.meters.count(charge);
            out.note_charge(before, charge);
        }
        Ok(if inner.is_some() {
            Outcome::SentDownlink
        } else {
            Outcome::EndMarker
        })
    }
}
