//! What the pipeline produces.

use std::{
    net::{IpAddr, SocketAddr},
    ops::Range,
};

use baton_proto as wire;

use super::{ClosedRecord, DropReason, Outcome, Verdict, meter::Charge};
use crate::{SessionId, offload::MapUpdate};

/// What the operator should hear of.
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// One that is new, or that this gateway's own overload may hide, is in neither list.
    Neighbours {
        unreachable: Vec<IpAddr>,
        heard: Vec<IpAddr>,
    },
    /// A base station no longer has a session's endpoint.
    TunnelLost {
        session: SessionId,
        endpoint: baton_gtpu::Endpoint,
    },
}

/// A copy of a packet for a capture.
#[derive(Debug)]
#[non_exhaustive]
pub struct CapturedPacket {
    pub capture_id: u64,
    pub packet: wire::Sighting,
}

/// A place in [`Output::datagrams`] or [`Output::packets`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum OutputIndex {
    Datagram(usize),
    Packet(usize),
}

/// Packets to send, in order, and counts of what happened. Clearing it keeps its memory.
#[derive(Debug, Default)]
pub struct Output {
    bytes: Vec<u8>,
    datagrams: Vec<(SocketAddr, Range<usize>)>,
    packets: Vec<Range<usize>>,
    waiting: Vec<SessionId>,
    news: Vec<Event>,
    records: Vec<ClosedRecord>,
    edits: Vec<MapUpdate>,
    sightings: Vec<CapturedPacket>,
    pub(super) charges: Vec<(OutputIndex, Charge)>,
    outcomes: [u64; Outcome::ALL.len()],
    drops: [u64; DropReason::ALL.len()],
}

impl Output {
    /// UDP datagrams for base stations and gateways.
    pub fn datagrams(&self) -> impl Iterator<Item = (SocketAddr, &[u8])> {
        self.datagrams
            .iter()
            .map(|(to, range)| (*to, &self.bytes[range.clone()]))
    }

    /// IP packets for the kernel to route.
    pub fn packets(&self) -> impl Iterator<Item = &[u8]> {
        self.packets.iter().map(|range| &self.bytes[range.clone()])
    }

    /// Idle sessions that have begun to buffer.
    pub fn downlink_waiting(&self) -> &[SessionId] {
        &self.waiting
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.news)
    }

    /// Usage records that have closed.
    pub fn take_records(&mut self) -> Vec<ClosedRecord> {
        std::mem::take(&mut self.records)
    }

    /// What to change in the fast path's maps, in order, once the packets have been sent.
    pub fn take_map_updates(&mut self) -> Vec<MapUpdate> {
        std::mem::take(&mut self.edits)
    }

    /// Copies of packets, each with its tap. The shell gives them their time.
    pub fn take_captured(&mut self) -> Vec<CapturedPacket> {
        std::mem::take(&mut self.sightings)
    }

    pub fn count(&self, outcome: Outcome) -> u64 {
        self.outcomes[outcome as usize]
    }

    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize]
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.datagrams.clear();
        self.packets.clear();
        self.waiting.clear();
        self.news.clear();
        self.records.clear();
        self.edits.clear();
        self.sightings.clear();
        self.charges.clear();
        self.outcomes.fill(0);
        self.drops.fill(0);
    }

    pub(super) fn record(&mut self, verdict: Verdict) {
        match verdict {
            Ok(outcome) => self.outcomes[outcome as usize] += 1,
            Err(reason) => self.drops[reason as usize] += 1,
        }
    }

    /// Queues whatever `write` appends, and returns it for last touches.
    pub(super) fn send(&mut self, to: SocketAddr, write: impl FnOnce(&mut Vec<u8>)) -> &mut [u8] {
        let start = self.bytes.len();
        write(&mut self.bytes);
        if self.bytes.len() > start {
            self.datagrams.push((to, start..self.bytes.len()));
        }
        &mut self.bytes[start..]
    }

    pub(super) fn deliver(&mut self, packet: &[u8]) -> &mut [u8] {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(packet);
        self.packets.push(start..self.bytes.len());
        &mut self.bytes[start..]
    }

    /// How many datagrams and packets there are.
    pub(super) fn position(&self) -> (usize, usize) {
        (self.datagrams.len(), self.packets.len())
    }

    /// Copies of what has been queued since a position.
    pub(super) fn since(&self, (datagrams, packets): (usize, usize)) -> Vec<wire::Packet> {
        let copy = |peer, range: &Range<usize>| wire::Packet {
            peer,
            bytes: self.bytes[range.clone()].into(),
        };
        let sent = self.datagrams[datagrams..]
            .iter()
            .map(|(to, range)| copy(wire::encode_address(to.ip()), range));
        sent.chain(
            self.packets[packets..]
                .iter()
                .map(|range| copy(Vec::new(), range)),
        )
        .collect()
    }

    pub(super) fn sight(&mut self, tap: u64, sighting: wire::Sighting) {
        self.sightings.push(CapturedPacket {
            capture_id: tap,
            packet: sighting,
        });
    }

    /// Ties usage to what has been queued since `position`, in case that cannot be sent.
    pub(super) fn note_charge(&mut self, (datagrams, packets): (usize, usize), charge: Charge) {
        if self.datagrams.len() > datagrams {
            self.charges
                .push((OutputIndex::Datagram(datagrams), charge));
        } else if self.packets.len() > packets {
            self.charges.push((OutputIndex::Packet(packets), charge));
        }
    }

    pub(super) fn edit(&mut self, edit: MapUpdate) {
        self.edits.push(edit);
    }

    pub(super) fn tell(&mut self, news: Event) {
        self.news.push(news);
    }

    pub(super) fn close(&mut self, record: ClosedRecord) {
        self.records.push(record);
    }

    pub(super) fn report_waiting(&mut self, session: SessionId) {
        self.waiting.push(session);
    }
}
