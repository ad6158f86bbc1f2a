//! GTP-U's own messages: Echo, Error Indication, and Supported Extension Headers Notification
//! (TS 29.281 clauses 7.2 and 7.3).

use std::net::{IpAddr, SocketAddr};

use baton_gtpu::{Endpoint, Kind, Message, PORT, Teid, signalling};

use super::{
    output::{Event, Output},
    state::Pipeline,
};
use crate::verdict::{DropReason, Outcome, Verdict};

impl Pipeline {
    /// Handles any message but a G-PDU or an End Marker.
    ///
    /// Echo with a neighbouring gateway, and a base station's answer to this gateway's request, are
    /// nobody's traffic, and have no verdict.
    pub(super) fn handle_signalling(
        &mut self,
        message: &Message,
        from: SocketAddr,
        out: &mut Output,
    ) -> Option<Verdict> {
        let sequence = message.header.sequence.unwrap_or(0);
        let verdict = match message.header.kind {
            Kind::ECHO_REQUEST => {
                out.queue_datagram(from, |bytes| signalling::echo_response(sequence, bytes));
                if self.neighbours.note_request(from.ip(), sequence) {
                    return None;
                }
                Ok(Outcome::EchoAnswered)
            }
            Kind::ECHO_RESPONSE => {
                let is_from_neighbour = self.neighbours.note_response(from.ip(), sequence);
                let is_from_station = self.base_stations.note_response(from.ip(), sequence);
                if is_from_neighbour || is_from_station {
                    return None;
                }
                Err(DropReason::UnexpectedMessage)
            }
            Kind::ERROR_INDICATION => self.handle_error_indication(message, from.ip(), out),
            _ => Err(DropReason::UnexpectedMessage),
        };
        Some(verdict)
    }

    /// Reports, once, a session whose endpoint its base station no longer has.
    fn handle_error_indication(
        &mut self,
        message: &Message,
        from: IpAddr,
        out: &mut Output,
    ) -> Verdict {
        let endpoint =
            signalling::indicated_endpoint(message.payload).ok_or(DropReason::MalformedGtp)?;
        // Only the base station itself is believed.
        if endpoint.address == from
            && let Some(session) = self.sessions.by_base_station_endpoint(endpoint)
            && self.reported_lost.insert(session.id.clone())
        {
            out.events.push(Event::TunnelLost {
                session: session.id.clone(),
                endpoint,
            });
        }
        Ok(Outcome::ErrorIndication)
    }

    /// Tells the sender of a G-PDU that no tunnel here has its TEID (TS 29.281 clause 7.3.1).
    ///
    /// A peer tears its bearer down on that. So no other drop earns one, and none is sent before
    /// the first snapshot, when every TEID is unknown.
    pub(super) fn send_error_indication(
        &mut self,
        message: &Message,
        from: SocketAddr,
        out: &mut Output,
    ) {
        let Some(config) = &self.config else {
            return;
        };
        let teid = message.header.teid;
        if message.header.kind != Kind::G_PDU || teid == Teid(0) {
            return;
        }
        if !self.error_rate_limit.try_send(self.meters.now()) {
            return;
        }
        let unknown = Endpoint {
            address: config.address(),
            teid,
        };
        out.queue_datagram(SocketAddr::new(from.ip(), PORT), |bytes| {
            signalling::error_indication(unknown, from.port(), bytes);
        });
    }

    /// Tells a sender which extension headers the gateway knows (TS 29.281 clause 7.2.3).
    pub(super) fn send_supported_extensions(&mut self, from: SocketAddr, out: &mut Output) {
        if self.config.is_some() && self.error_rate_limit.try_send(self.meters.now()) {
            let to = SocketAddr::new(from.ip(), PORT);
            out.queue_datagram(to, signalling::supported_extensions);
        }
    }
}
