//! Carrying one real packet in a session's name, and the replies to it, for `trace --live`.
//!
//! Each such packet gets the verdict of a trace, and what the trace would send is then really sent.
//! So it follows the session's rules, but is not usage, takes no tokens, and is never buffered. A
//! reply stops at the last gateway before the UE.

use std::net::SocketAddr;

use baton_gtpu::{Endpoint, Message, PORT};
use baton_proto as wire;

use super::{
    capture::Arrival,
    output::Output,
    state::{Pipeline, Probe},
};
use crate::{
    ip::{Conversation, Toward},
    rules::SessionId,
};

impl Pipeline {
    /// Watches for a probe's packets until [`Self::stop_probe`], and sends the first if asked to.
    ///
    /// Each packet appears among the output's captured ones, under `id`. None of the session's
    /// packets takes the fast path meanwhile. An error says why the probe is refused.
    pub fn start_probe(
        &mut self,
        id: u64,
        probe: &wire::Probe,
        out: &mut Output,
    ) -> Result<(), &'static str> {
        let first = probe.packet.as_ref().ok_or("the probe has no packet")?;
        let arrival = Arrival {
            peer: wire::decode_address(&first.peer),
            bytes: &first.bytes,
        };
        let conversation = arrival.packet().as_ref().and_then(Conversation::of);
        let conversation = conversation.ok_or("the probe is not TCP, UDP or a ping")?;
        let session = self.sessions.by_wire_id(&probe.session);
        let session = session.ok_or("it has no rules for the session")?;

        // Whoever asks has been authorized for one UE only.
        let mut hops = session.hops.iter();
        let has_own_source = hops.any(|hop| hop.addresses.contains(conversation.client.ip()));
        let tunnel_owner = self.concerned_sessions(arrival).by_teid;
        let has_own_tunnel = tunnel_owner.is_some_and(|owner| owner.id == session.id);
        if !has_own_source || (probe.send && !has_own_tunnel) {
            return Err("the probe does not have the session's address and tunnel");
        }

        let session = session.id.clone();
        self.probes.push(Probe {
            id,
            session: session.clone(),
            conversation,
            is_sender: probe.send,
        });
        self.update_probed_session(&session);
        if probe.send {
            let started = &self.probes[self.probes.len() - 1];
            self.carry_probe(started, arrival, Toward::Server, out);
        }
        Ok(())
    }

    /// Ends a probe.
    pub fn stop_probe(&mut self, id: u64) {
        if let Some(index) = self.probes.iter().position(|probe| probe.id == id) {
            let probe = self.probes.remove(index);
            self.update_probed_session(&probe.session);
        }
    }

    /// Handles a packet if it belongs to a running probe. Returns whether it does.
    pub(super) fn intercept_probe(&self, arrival: Arrival, out: &mut Output) -> bool {
        if self.probes.is_empty() {
            return false;
        }
        let Some(packet) = arrival.packet() else {
            return false;
        };
        // A probe that only lingers may have the same ports as a new one.
        for probe in self.probes.iter().rev() {
            if let Some(toward) = probe.conversation.direction_of(&packet) {
                self.carry_probe(probe, arrival, toward, out);
                return true;
            }
        }
        false
    }

    /// Has the fast path punt a session's packets while it is probed, and no longer.
    fn update_probed_session(&self, id: &SessionId) {
        if let Some(session) = self.sessions.by_id(id) {
            self.update_capture_flag(session);
        }
    }

    /// Sends one packet of a probe on, and reports it.
    fn carry_probe(&self, probe: &Probe, arrival: Arrival, toward: Toward, out: &mut Output) {
        let packet = wire::Packet {
            peer: arrival.peer.map(wire::encode_address).unwrap_or_default(),
            bytes: arrival.bytes.to_vec(),
        };
        let ruling = self.trace(&packet);
        let is_reply = toward == Toward::Client;
        if let Some(sent) = &ruling.sent {
            let would_reach_ue = (is_reply && probe.is_sender) || self.is_for_base_station(sent);
            if !would_reach_ue {
                queue(sent, out);
            }
        }
        let mut captured = self.captured_packet(probe.id, packet);
        captured.packet.ruling = Some(ruling);
        captured.packet.reply = is_reply;
        out.captured.push(captured);
    }

    /// Whether a packet goes into a base station's tunnel, as it does here after the UE has moved.
    fn is_for_base_station(&self, sent: &wire::Packet) -> bool {
        let Some(address) = wire::decode_address(&sent.peer) else {
            return false;
        };
        let Ok(message) = Message::parse(&sent.bytes) else {
            return false;
        };
        let teid = message.header.teid;
        let endpoint = Endpoint { address, teid };
        self.sessions.by_base_station_endpoint(endpoint).is_some()
    }
}

/// Queues a packet for its peer, or for the kernel if it has none.
fn queue(packet: &wire::Packet, out: &mut Output) {
    match wire::decode_address(&packet.peer) {
        Some(peer) => {
            let to = SocketAddr::new(peer, PORT);
            out.queue_datagram(to, |bytes| bytes.extend(&packet.bytes));
        }
        None => {
            out.queue_packet(&packet.bytes);
        }
    }
}
