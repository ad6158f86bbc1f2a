//! What the pipeline produces for the daemon to carry out.

use std::{
    mem,
    net::{IpAddr, SocketAddr},
    ops::Range,
};

use baton_gtpu::Endpoint;
use baton_proto as wire;

use crate::{
    metering::{Charge, ClosedRecord},
    offload::MapUpdate,
    rules::SessionId,
    verdict::{DropReason, Outcome, Verdict},
};

/// Something that the operator should hear of.
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// What Echo says about the neighbouring gateways has changed. A neighbour that is new, or that
    /// this gateway's own overload may hide, is in neither list.
    Neighbours {
        unreachable: Vec<IpAddr>,
        heard: Vec<IpAddr>,
    },
    /// A base station has said, by an Error Indication, that it no longer has a session's endpoint.
    TunnelLost {
        session: SessionId,
        endpoint: Endpoint,
    },
}

/// A copy of a packet, for a capture or a probe.
#[derive(Debug)]
#[non_exhaustive]
pub struct CapturedPacket {
    /// The ID with which the capture or the probe was started.
    pub capture_id: u64,
    /// The packet and its verdict. The daemon fills in the time.
    pub packet: wire::Sighting,
}

/// An index into [`Output::datagrams`] or [`Output::packets`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum OutputIndex {
    Datagram(usize),
    Packet(usize),
}

/// How much had been queued at some moment, so that what came after can be found.
#[derive(Clone, Copy, Default)]
pub(super) struct Position {
    datagrams: usize,
    packets: usize,
}

/// Packets to send, in order, and everything else that a batch gave. Clearing it keeps its memory.
#[derive(Debug, Default)]
pub struct Output {
    /// The bytes of all datagrams and packets, end to end.
    bytes: Vec<u8>,
    /// Each datagram's destination, and its place in `bytes`.
    datagrams: Vec<(SocketAddr, Range<usize>)>,
    /// Each packet's place in `bytes`.
    packets: Vec<Range<usize>>,
    pub(super) downlink_waiting: Vec<SessionId>,
    pub(super) events: Vec<Event>,
    pub(super) records: Vec<ClosedRecord>,
    pub(super) map_updates: Vec<MapUpdate>,
    pub(super) captured: Vec<CapturedPacket>,
    /// The usage to take back for each datagram or packet, if it cannot be sent.
    pub(super) charges: Vec<(OutputIndex, Charge)>,
    outcomes: [u64; Outcome::ALL.len()],
    drops: [u64; DropReason::ALL.len()],
}

impl Output {
    /// The UDP datagrams for base stations and gateways.
    pub fn datagrams(&self) -> impl Iterator<Item = (SocketAddr, &[u8])> {
        self.datagrams
            .iter()
            .map(|(to, range)| (*to, &self.bytes[range.clone()]))
    }

    /// The IP packets for the kernel to route.
    pub fn packets(&self) -> impl Iterator<Item = &[u8]> {
        self.packets.iter().map(|range| &self.bytes[range.clone()])
    }

    /// The idle sessions that have begun to buffer, whose UEs should be paged.
    pub fn downlink_waiting(&self) -> &[SessionId] {
        &self.downlink_waiting
    }

    /// Takes what the operator should hear of.
    pub fn take_events(&mut self) -> Vec<Event> {
        mem::take(&mut self.events)
    }

    /// Takes the usage records that have closed.
    pub fn take_records(&mut self) -> Vec<ClosedRecord> {
        mem::take(&mut self.records)
    }

    /// Takes the changes to the fast path's maps. Make them in order, after sending the packets.
    pub fn take_map_updates(&mut self) -> Vec<MapUpdate> {
        mem::take(&mut self.map_updates)
    }

    /// Takes the copies of captured UEs' packets.
    pub fn take_captured(&mut self) -> Vec<CapturedPacket> {
        mem::take(&mut self.captured)
    }

    /// How many packets had an outcome.
    pub fn count(&self, outcome: Outcome) -> u64 {
        self.outcomes[outcome as usize]
    }

    /// How many packets were dropped for a reason.
    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize]
    }

    /// Empties the output for the next batch.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.datagrams.clear();
        self.packets.clear();
        self.downlink_waiting.clear();
        self.events.clear();
        self.records.clear();
        self.map_updates.clear();
        self.captured.clear();
        self.charges.clear();
        self.outcomes.fill(0);
        self.drops.fill(0);
    }

    /// Counts what became of one packet.
    pub(super) fn count_verdict(&mut self, verdict: Verdict) {
        match verdict {
            Ok(outcome) => self.outcomes[outcome as usize] += 1,
            Err(reason) => self.drops[reason as usize] += 1,
        }
    }

    /// Queues whatever `write` appends, if anything, as a datagram. Returns it for further edits.
    pub(super) fn queue_datagram(
        &mut self,
        to: SocketAddr,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> &mut [u8] {
        let start = self.bytes.len();
        write(&mut self.bytes);
        if self.bytes.len() > start {
            self.datagrams.push((to, start..self.bytes.len()));
        }
        &mut self.bytes[start..]
    }

    /// Queues a copy of an IP packet for the kernel. Returns the copy for further edits.
    pub(super) fn queue_packet(&mut self, packet: &[u8]) -> &mut [u8] {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(packet);
        self.packets.push(start..self.bytes.len());
        &mut self.bytes[start..]
    }

    /// How much has been queued so far.
    pub(super) fn position(&self) -> Position {
        Position {
            datagrams: self.datagrams.len(),
            packets: self.packets.len(),
        }
    }

    /// Copies the datagrams, and then the packets, that have been queued since a position.
    pub(super) fn copy_since(&self, position: Position) -> Vec<wire::Packet> {
        let mut copies = Vec::new();
        for (to, range) in &self.datagrams[position.datagrams..] {
            copies.push(wire::Packet {
                peer: wire::encode_address(to.ip()),
                bytes: self.bytes[range.clone()].to_vec(),
            });
        }
        for range in &self.packets[position.packets..] {
            copies.push(wire::Packet {
                peer: Vec::new(),
                bytes: self.bytes[range.clone()].to_vec(),
            });
        }
        copies
    }

    /// Ties usage to the first thing queued since a position, in case that cannot be sent.
    pub(super) fn attach_charge(&mut self, position: Position, charge: Charge) {
        let index = if self.datagrams.len() > position.datagrams {
            OutputIndex::Datagram(position.datagrams)
        } else if self.packets.len() > position.packets {
            OutputIndex::Packet(position.packets)
        } else {
            return;
        };
        self.charges.push((index, charge));
    }
}
