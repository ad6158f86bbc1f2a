//! Copying one UE's packets as they enter and leave the pipeline.

use std::{collections::BTreeSet, net::IpAddr};

use baton_gtpu::Message;
use baton_proto as wire;

use super::{
    output::{CapturedPacket, Output, Position},
    state::{Capture, Pipeline},
};
use crate::{
    ip::IpPacket,
    layout::PuntFlags,
    rules::{Session, SessionId},
    verdict::{Verdict, verdict_label},
};

/// A packet as it came: a GTP-U datagram from a peer, or an IP packet from a network.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    /// The sender of a datagram.
    pub peer: Option<IpAddr>,
    pub bytes: &'a [u8],
}

/// The sessions that a packet concerns. The two may be the same.
#[derive(Clone, Copy)]
pub struct ConcernedSessions<'a> {
    /// The session whose tunnel the packet came in.
    pub by_teid: Option<&'a Session>,
    /// The session whose address the packet is for.
    pub by_destination: Option<&'a Session>,
}

impl<'a> Arrival<'a> {
    /// The GTP-U message, if the arrival is a datagram that holds one.
    pub fn message(&self) -> Option<Message<'a>> {
        match self.peer {
            Some(_) => Message::parse(self.bytes).ok(),
            None => None,
        }
    }

    /// The user's packet, inside any GTP-U message.
    pub fn packet(&self) -> Option<IpPacket<'a>> {
        let bytes = match self.message() {
            Some(message) => message.payload,
            None => self.bytes,
        };
        IpPacket::parse(bytes).ok()
    }
}

impl<'a> ConcernedSessions<'a> {
    /// The sessions that there are.
    pub fn iter(self) -> impl Iterator<Item = &'a Session> {
        self.by_teid.into_iter().chain(self.by_destination)
    }
}

impl Pipeline {
    /// Copies a UE's packets to the output until [`Self::stop_capture`].
    ///
    /// None of them takes the fast path meanwhile. That goes for sessions that come here later too.
    pub fn start_capture(&mut self, capture_id: u64, ue: &str) {
        self.captures.push(Capture {
            id: capture_id,
            ue: ue.to_owned(),
        });
        self.update_capture_flags_of_ue(ue);
    }

    /// Ends a capture.
    pub fn stop_capture(&mut self, capture_id: u64) {
        let stopped: Vec<Capture> = self
            .captures
            .extract_if(.., |capture| capture.id == capture_id)
            .collect();
        for capture in stopped {
            self.update_capture_flags_of_ue(&capture.ue);
        }
    }

    /// Has the fast path punt a session's packets if, and only if, they are captured or probed.
    pub(super) fn update_capture_flag(&self, session: &Session) {
        let is_captured = self.capture_ids(&session.id).next().is_some();
        let is_probed = self.probes.iter().any(|probe| probe.session == session.id);
        self.meters
            .set_punt_flags(session.slot, PuntFlags::CAPTURE, is_captured || is_probed);
    }

    /// Finds the sessions that a packet concerns.
    pub(super) fn concerned_sessions(&self, arrival: Arrival) -> ConcernedSessions<'_> {
        let owner = arrival
            .message()
            .and_then(|message| self.sessions.by_teid(message.header.teid));
        let receiver = arrival
            .packet()
            .and_then(|packet| self.sessions.by_address(packet.destination));
        ConcernedSessions {
            by_teid: owner.map(|owner| owner.session.as_ref()),
            by_destination: receiver.map(|session| session.as_ref()),
        }
    }

    /// Copies a packet that has been handled, and all that it has queued since `position`, for each
    /// capture that it concerns.
    pub(super) fn capture_arrival(
        &self,
        arrival: Arrival,
        verdict: Verdict,
        position: Position,
        out: &mut Output,
    ) {
        if self.captures.is_empty() {
            return;
        }
        let mut capture_ids = BTreeSet::new();
        for session in self.concerned_sessions(arrival).iter() {
            capture_ids.extend(self.capture_ids(&session.id));
        }
        for capture_id in capture_ids {
            let copy = wire::Packet {
                peer: arrival.peer.map(wire::encode_address).unwrap_or_default(),
                bytes: arrival.bytes.to_vec(),
            };
            let mut captured = self.captured_packet(capture_id, copy);
            captured.packet.verdict = verdict_label(verdict).to_owned();
            captured.packet.dropped = verdict.is_err();
            out.captured.push(captured);
            self.capture_output(capture_id, position, out);
        }
    }

    /// Copies what has been queued for a session since `position`, for each capture of its UE.
    pub(super) fn capture_departures(
        &self,
        session: &SessionId,
        position: Position,
        out: &mut Output,
    ) {
        for capture_id in self.capture_ids(session) {
            self.capture_output(capture_id, position, out);
        }
    }

    /// The IDs of the captures of a session's UE.
    fn capture_ids(&self, session: &SessionId) -> impl Iterator<Item = u64> {
        self.captures
            .iter()
            .filter(|capture| session.ue() == Some(&capture.ue))
            .map(|capture| capture.id)
    }

    /// Updates the capture flag of each of a UE's sessions.
    fn update_capture_flags_of_ue(&self, ue: &str) {
        for session in self.sessions.iter() {
            if session.id.ue() == Some(ue) {
                self.update_capture_flag(session);
            }
        }
    }

    /// Copies what has been queued since `position`, for one capture.
    fn capture_output(&self, capture_id: u64, position: Position, out: &mut Output) {
        for copy in out.copy_since(position) {
            out.captured.push(self.captured_packet(capture_id, copy));
        }
    }

    /// Labels a copy with its capture and with the gateway's address.
    pub(super) fn captured_packet(&self, capture_id: u64, copy: wire::Packet) -> CapturedPacket {
        let address = match &self.config {
            Some(config) => wire::encode_address(config.address()),
            None => Vec::new(),
        };
        let packet = wire::Sighting {
            packet: Some(copy),
            address,
            ..Default::default()
        };
        CapturedPacket { capture_id, packet }
    }
}
