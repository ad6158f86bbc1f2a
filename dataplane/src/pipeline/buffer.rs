//! Downlink that has nowhere to go yet.

use std::collections::HashMap;

use super::{DropReason, Limits, Outcome, Output, Verdict};
use crate::SessionId;

/// Charged on top of each packet's length, so that the limits bound memory for small packets too.
const BOOKKEEPING_BYTES: usize = 32;
/// Charged whatever header a packet came with, so that a full buffer fits into the next gateway's.
const USUAL_HEADER_BYTES: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Tunnel {
        header_bytes: usize,
    },
    Network,
    /// Another UE.
    Peer,
    /// The gateway itself, at the hop with this uplink TEID.
    Answer(baton_gtpu::Teid),
}

#[derive(Default)]
pub struct Buffers {
    queues: HashMap<SessionId, Queue>,
    bytes: usize,
}

/// Packets as they arrived, so that they can go through the pipeline again under new rules.
#[derive(Default)]
pub struct Queue {
    pub packets: Vec<(Origin, Box<[u8]>)>,
    bytes: usize,
    reported: bool,
}

impl Buffers {
    /// When full, the newest packet is dropped, so that what is delivered has no holes.
    pub fn hold(
        &mut self,
        session: &SessionId,
        idle: bool,
        origin: Origin,
        packet: &[u8],
        limits: &Limits,
        out: &mut Output,
    ) -> Verdict {
        let queue = self.queues.entry(session.clone()).or_default();
        // Reported even if there is no room: the phone should still wake.
        if idle && !std::mem::replace(&mut queue.reported, true) {
            out.report_waiting(session.clone());
        }
        // Idle sessions may wait for hours, and must leave room for handovers.
        let total = if idle {
            limits.total_buffer_bytes / 4 * 3
        } else {
            limits.total_buffer_bytes
        };
        let header_bytes = if let Origin::Tunnel { header_bytes } = origin {
            header_bytes
        } else {
            0
        };
        let cost =
            packet.len() + USUAL_HEADER_BYTES.saturating_sub(header_bytes) + BOOKKEEPING_BYTES;
        if queue.bytes + cost > limits.session_buffer_bytes || self.bytes + cost > total {
            return Err(DropReason::BufferFull);
        }
        queue.packets.push((origin, packet.into()));
        queue.bytes += cost;
        self.bytes += cost;
        Ok(Outcome::Buffered)
    }

    /// Empties a session's queue. With `still_reported`, refilling it is not reported again.
    pub fn take(&mut self, session: &SessionId, still_reported: bool) -> Queue {
        let queue = self.queues.remove(session).unwrap_or_default();
        self.bytes -= queue.bytes;
        if queue.reported && still_reported {
            self.queues.insert(
                session.clone(),
                Queue {
                    reported: true,
                    ..Queue::default()
                },
            );
        }
        queue
    }

    pub fn packets(&self, session: &SessionId) -> usize {
        self.queues
            .get(session)
            .map_or(0, |queue| queue.packets.len())
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
