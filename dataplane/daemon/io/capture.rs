//! Passes one capture's packets from the forwarding thread to the task that answers the operator.
//!
//! Forwarding never waits for a capture. A copy that finds the queue full is counted as missed.

use std::time::SystemTime;

use baton_proto::{self as wire, finding};
use tokio::sync::{mpsc, oneshot};

/// The queue of the findings that answer one question. `None` is a finding with only the ID.
pub type FindingSender = mpsc::Sender<Option<finding::Kind>>;

/// The forwarding thread's end of one capture.
pub(super) struct CaptureSink {
    findings: FindingSender,
    /// How many more bytes of packets the capture may take.
    bytes_left: u64,
    /// How many packets have been missed since that was last reported.
    missed: u64,
    /// A channel that is closed, by dropping this end, when the capture reaches its byte limit.
    below_limit: Option<oneshot::Sender<()>>,
}

impl CaptureSink {
    /// Begins a capture of `max_bytes`. The receiver wakes when the capture has reached that limit.
    pub fn new(findings: FindingSender, max_bytes: u64) -> (Self, oneshot::Receiver<()>) {
        let (below_limit, limit_reached) = oneshot::channel();
        // An empty finding says that the capture has begun.
        let _ = findings.try_send(None);
        let sink = Self {
            findings,
            bytes_left: max_bytes,
            missed: 0,
            below_limit: Some(below_limit),
        };
        (sink, limit_reached)
    }

    /// Stamps a copy of a packet with the time, and queues it if there is room.
    pub fn push(&mut self, mut copy: wire::Sighting) {
        if self.below_limit.is_none() {
            return;
        }
        // The queue's last place is kept for the final count of missed packets.
        let places_needed = if self.missed > 0 { 2 } else { 1 };
        if self.findings.capacity() <= places_needed {
            self.missed += 1;
            return;
        }
        self.report_missed();

        let length = copy.packet.as_ref().map_or(0, |packet| packet.bytes.len());
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        copy.nanoseconds = since_epoch.as_nanos() as u64;
        let _ = self.findings.try_send(Some(finding::Kind::Sighting(copy)));
        self.bytes_left = self.bytes_left.saturating_sub(length as u64);
        if self.bytes_left == 0 {
            self.below_limit = None;
        }
    }

    /// Queues the count of missed packets, if there are any.
    fn report_missed(&mut self) {
        if self.missed > 0 {
            let finding = finding::Kind::Missed(self.missed);
            let _ = self.findings.try_send(Some(finding));
            self.missed = 0;
        }
    }
}

impl Drop for CaptureSink {
    fn drop(&mut self) {
        self.report_missed();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What came of a capture.
    #[derive(Debug, PartialEq)]
    struct Captured {
        packets: usize,
        /// The finding that follows the packets.
        next_finding: Option<finding::Kind>,
        reached_limit: bool,
    }

    /// Offers ten packets of 100 bytes to a capture whose queue has five places and is not read.
    fn capture_ten_packets(max_bytes: u64) -> Captured {
        let copy = wire::Sighting {
            packet: Some(wire::Packet {
                bytes: vec![0; 100],
                ..Default::default()
            }),
            ..Default::default()
        };
        let (sender, mut queue) = mpsc::channel(5);
        let (mut sink, mut limit) = CaptureSink::new(sender, max_bytes);
        for _ in 0..10 {
            sink.push(copy.clone());
        }
        let reached_limit = limit.try_recv() == Err(oneshot::error::TryRecvError::Closed);
        drop(sink);

        let mut findings = Vec::new();
        while let Ok(queued) = queue.try_recv() {
            if let Some(finding) = queued {
                findings.push(finding);
            }
        }
        let packets = findings
            .iter()
            .filter(|kind| matches!(kind, finding::Kind::Sighting(_)))
            .count();
        Captured {
            packets,
            next_finding: findings.get(packets).cloned(),
            reached_limit,
        }
    }

    #[test]
    fn packets_that_find_the_queue_full_are_counted_as_missed() {
        let expected = Captured {
            packets: 3,
            next_finding: Some(finding::Kind::Missed(7)),
            reached_limit: false,
        };
        assert_eq!(capture_ten_packets(10_000), expected);
    }

    #[test]
    fn a_capture_ends_at_its_byte_limit() {
        let expected = Captured {
            packets: 2,
            next_finding: None,
            reached_limit: true,
        };
        assert_eq!(capture_ten_packets(150), expected);
    }
}
