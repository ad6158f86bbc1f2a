//! Downlink that has no tunnel to go into yet, because the UE is idle or in a handover.

use std::collections::HashMap;

use baton_gtpu::Teid;

use super::{
    limits::{Limits, USUAL_GTPU_HEADER_LEN},
    output::Output,
};
use crate::{
    rules::{Hop, SessionId},
    verdict::{DropReason, Outcome, Verdict},
};

/// What each packet costs on top of its length, so that the limits bound memory for small ones too.
const BOOKKEEPING_BYTES: usize = 32;

/// Where a downlink packet came from.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// A tunnel from the core side. The packet is kept with its GTP-U header, of this length.
    Tunnel { header_len: usize },
    /// A data network or a subnet.
    Network,
    /// Another UE.
    OtherUe,
    /// The gateway itself, which answers a DNS query that came in on this uplink TEID.
    LocalDns(Teid),
}

/// Whether a packet goes through the pipeline for the first time.
#[derive(Clone, Copy, PartialEq)]
pub enum Pass {
    First,
    /// The packet has been buffered, and goes through again under new rules.
    Replay,
}

/// What becomes of the note that a session's waiting downlink has been reported.
#[derive(Clone, Copy, PartialEq)]
pub enum WaitingReport {
    /// The note stays, so that packets which are buffered again are not reported again.
    Keep,
    /// The next packet that waits for an idle UE is reported.
    Reset,
}

/// A packet as it arrived, so that it can go through the pipeline again.
pub struct BufferedPacket {
    pub origin: Origin,
    pub bytes: Box<[u8]>,
}

/// Every session's buffered downlink.
#[derive(Default)]
pub struct Buffers {
    queues: HashMap<SessionId, Queue>,
    total_bytes: usize,
}

/// One session's buffered downlink.
#[derive(Default)]
struct Queue {
    packets: Vec<BufferedPacket>,
    /// What the packets cost against the limits.
    bytes: usize,
    /// Whether the operator has been told that downlink is waiting.
    is_reported: bool,
}

impl Buffers {
    /// Buffers a packet at a hop, and reports the first that waits for an idle UE.
    ///
    /// A full buffer drops the newest packet, so that what is delivered has no holes.
    pub fn push(
        &mut self,
        session: &SessionId,
        hop: &Hop,
        origin: Origin,
        packet: &[u8],
        limits: &Limits,
        out: &mut Output,
    ) -> Verdict {
        let queue = self.queues.entry(session.clone()).or_default();
        // The UE should be paged even if there is no room for the packet.
        if hop.is_idle && !queue.is_reported {
            queue.is_reported = true;
            out.downlink_waiting.push(session.clone());
        }
        // Idle sessions may wait for hours, and must leave a quarter of the room for handovers.
        let total_limit = if hop.is_idle {
            limits.total_buffer_bytes / 4 * 3
        } else {
            limits.total_buffer_bytes
        };
        let cost = cost(origin, packet);
        if queue.bytes + cost > limits.session_buffer_bytes || self.total_bytes + cost > total_limit
        {
            return Err(DropReason::BufferFull);
        }
        queue.packets.push(BufferedPacket {
            origin,
            bytes: packet.into(),
        });
        queue.bytes += cost;
        self.total_bytes += cost;
        Ok(Outcome::Buffered)
    }

    /// Empties a session's buffer, and returns its packets with the oldest first.
    pub fn take(&mut self, session: &SessionId, report: WaitingReport) -> Vec<BufferedPacket> {
        let Some(queue) = self.queues.remove(session) else {
            return Vec::new();
        };
        self.total_bytes -= queue.bytes;
        if queue.is_reported && report == WaitingReport::Keep {
            let empty = Queue {
                is_reported: true,
                ..Queue::default()
            };
            self.queues.insert(session.clone(), empty);
        }
        queue.packets
    }

    /// How many packets a session has buffered.
    pub fn packet_count(&self, session: &SessionId) -> usize {
        self.queues
            .get(session)
            .map_or(0, |queue| queue.packets.len())
    }

    /// What all buffered packets cost against the limit.
    pub fn total_bytes(&self) -> usize {
        self.total_bytes
    }
}

/// What a packet costs against the limits.
///
/// Each costs at least the usual GTP-U header, whatever it came with, so that a full buffer fits
/// into the next gateway's.
fn cost(origin: Origin, packet: &[u8]) -> usize {
    let header_len = match origin {
        Origin::Tunnel { header_len } => header_len,
        _ => 0,
    };
    packet.len() + USUAL_GTPU_HEADER_LEN.saturating_sub(header_len) + BOOKKEEPING_BYTES
}
