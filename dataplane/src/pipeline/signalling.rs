//! Echo, and the messages that complain about a packet.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use baton_gtpu::{Endpoint, Kind, Message, PORT, Teid, signalling};

use super::{DropReason, Event, Outcome, Output, Pipeline, Verdict};

pub(super) const COMPLAINTS_PER_SECOND: u32 = 100;

impl Pipeline {
    /// `None` for a neighbour's probe or its answer to one, which are nobody's traffic.
    pub(super) fn answer(
        &mut self,
        message: &Message,
        from: SocketAddr,
        out: &mut Output,
    ) -> Option<Verdict> {
        match message.header.kind {
            Kind::ECHO_REQUEST => {
                out.send(from, |bytes| {
                    signalling::echo_response(message.header.sequence.unwrap_or(0), bytes)
                });
                (!self.probes.hear(from.ip())).then_some(Ok(Outcome::EchoAnswered))
            }
            Kind::ECHO_RESPONSE if self.probes.hear(from.ip()) => None,
            Kind::ERROR_INDICATION => {
                let Some(endpoint) = signalling::indicated_endpoint(message.payload) else {
                    return Some(Err(DropReason::MalformedGtp));
                };
                // Only the base station itself is believed.
                if let Some(session) = self
                    .rules
                    .by_station(endpoint)
                    .filter(|_| endpoint.address == from.ip())
                    && self.lost.insert(session.id.clone())
                {
                    out.tell(Event::TunnelLost {
                        session: session.id.clone(),
                        endpoint,
                    });
                }
                Some(Ok(Outcome::ErrorIndication))
            }
            _ => Some(Err(DropReason::UnexpectedMessage)),
        }
    }

    /// A peer tears a bearer down on an Error Indication, so only an unknown TEID earns one, and
    /// never before the first snapshot, when every TEID is unknown.
    pub(super) fn complain(
        &mut self,
        reason: DropReason,
        message: &Message,
        from: SocketAddr,
        out: &mut Output,
    ) {
        let Some(config) = &self.config else { return };
        let (teid, to) = (message.header.teid, SocketAddr::new(from.ip(), PORT));
        let in_tunnel = message.header.kind == Kind::G_PDU && teid != Teid(0);
        if reason == DropReason::UnknownTeid && in_tunnel && self.complaints.allows(self.meters.now)
        {
            let unknown = Endpoint {
                address: config.address,
                teid,
            };
            out.send(to, |bytes| {
                signalling::error_indication(unknown, from.port(), bytes)
            });
        } else if reason == DropReason::UnsupportedExtension
            && self.complaints.allows(self.meters.now)
        {
            out.send(to, signalling::supported_extensions);
        }
    }
}

#[derive(Default)]
pub(super) struct RateLimit {
    second_began: Option<Instant>,
    sent: u32,
}

impl RateLimit {
    fn allows(&mut self, now: Instant) -> bool {
        if self
            .second_began
            .is_none_or(|began| now >= began + Duration::from_secs(1))
        {
            *self = Self {
                second_began: Some(now),
                sent: 0,
            };
        }
        self.sent = self.sent.saturating_add(1);
        self.sent <= COMPLAINTS_PER_SECOND
    }
}
