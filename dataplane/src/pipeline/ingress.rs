//! Where packets come in: finding each one's session and direction, and counting its verdict.

use std::net::SocketAddr;

use baton_gtpu::{Direction, Kind, Message, Teid};

use super::{
    buffer::{Origin, Pass},
    capture::Arrival,
    output::Output,
    state::Pipeline,
};
use crate::{
    ip::{IpPacket, peek_destination},
    verdict::{DropReason, Verdict},
};

impl Pipeline {
    /// Handles a UDP datagram from a base station or another gateway.
    pub fn handle_datagram(&mut self, datagram: &[u8], from: SocketAddr, out: &mut Output) {
        let arrival = Arrival {
            peer: Some(from.ip()),
            bytes: datagram,
        };
        if self.intercept_probe(arrival, out) {
            self.note_punted_datagram(datagram);
            return;
        }
        let position = out.position();
        let Some(verdict) = self.dispatch_datagram(datagram, from, out) else {
            return;
        };
        self.capture_arrival(arrival, verdict, position, out);
        out.count_verdict(verdict);
    }

    /// Handles an IP packet from a data network or a subnet.
    pub fn handle_packet(&mut self, packet: &[u8], out: &mut Output) {
        // IPv6 multicast is the kernel's own talk to the TUN device, and nobody's traffic.
        if IpPacket::is_ipv6_multicast(packet) {
            return;
        }
        self.note_punted_packet(packet);
        let arrival = Arrival {
            peer: None,
            bytes: packet,
        };
        if self.intercept_probe(arrival, out) {
            return;
        }
        let position = out.position();
        let verdict = self.enter_path(Origin::Network, packet, Pass::First, out);
        if verdict == Err(DropReason::NoSession) && self.test_replies.take_in(packet) {
            return;
        }
        self.capture_arrival(arrival, verdict, position, out);
        out.count_verdict(verdict);
    }

    /// Hands a G-PDU or an End Marker to the hop that receives on its TEID.
    ///
    /// `datagram` holds the bytes that `message` was parsed from.
    pub(super) fn handle_tunnel_message(
        &mut self,
        message: &Message,
        datagram: &[u8],
        pass: Pass,
        out: &mut Output,
    ) -> Verdict {
        let Some(owner) = self.sessions.by_teid(message.header.teid).cloned() else {
            self.check_peering_tunnel(message)?;
            return self.handle_ue_to_ue(message.payload, Pass::First, out);
        };
        // The headers that only the tunnel's end must understand are checked where uplink leaves.
        let mut extensions = message.extensions;
        if extensions.any(|extension| extension.is_refused(false)) {
            return Err(DropReason::UnsupportedExtension);
        }
        let session = &owner.session;
        let hop = owner.hop();
        match (owner.direction, message.header.kind) {
            (Direction::Uplink, Kind::G_PDU) => self.handle_uplink(session, hop, message, out),
            (Direction::Uplink, _) => Err(DropReason::UnexpectedMessage),
            (Direction::Downlink, _) => {
                self.handle_downlink(session, hop, message, datagram, pass, out)
            }
        }
    }

    /// Checks a datagram's sender, and handles it by its message type.
    ///
    /// Echo between neighbouring gateways is nobody's traffic, and has no verdict.
    fn dispatch_datagram(
        &mut self,
        datagram: &[u8],
        from: SocketAddr,
        out: &mut Output,
    ) -> Option<Verdict> {
        if self.config.is_some() && !self.peers.hear(from.ip(), self.meters.now()) {
            return Some(Err(DropReason::UnknownPeer));
        }
        self.note_punted_datagram(datagram);
        let Ok(message) = Message::parse(datagram) else {
            return Some(Err(DropReason::MalformedGtp));
        };
        if !matches!(message.header.kind, Kind::G_PDU | Kind::END_MARKER) {
            return self.handle_signalling(&message, from, out);
        }
        let verdict = self.handle_tunnel_message(&message, datagram, Pass::First, out);
        match verdict {
            Err(DropReason::UnknownTeid) => self.send_error_indication(&message, from, out),
            Err(DropReason::UnsupportedExtension) => self.send_supported_extensions(from, out),
            _ => {}
        }
        Some(verdict)
    }

    /// Notes a datagram for its session's punt count.
    ///
    /// It reads no more than the fast path did before it counted, so that the two agree on a
    /// malformed datagram too.
    fn note_punted_datagram(&mut self, datagram: &[u8]) {
        if self.publisher.has_fast_path()
            && let Some(&[_flags, _kind, _, _, teid @ ..]) = datagram.first_chunk::<8>()
            && let Some(owner) = self.sessions.by_teid(Teid(u32::from_be_bytes(teid)))
        {
            self.punt_order
                .note_handled(owner.session.slot, owner.direction);
        }
    }

    /// Notes a packet from a network for its session's punt count.
    fn note_punted_packet(&mut self, packet: &[u8]) {
        if self.publisher.has_fast_path()
            && let Some(destination) = peek_destination(packet)
            && let Some(session) = self.sessions.by_address(destination)
        {
            self.punt_order
                .note_handled(session.slot, Direction::Downlink);
        }
    }
}
