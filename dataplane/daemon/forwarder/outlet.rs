//! Where one capture's packets go. It never makes forwarding wait.

use std::time::SystemTime;

use baton_proto::{self as wire, finding::Kind};
use tokio::sync::{mpsc, oneshot};

pub struct Outlet {
    findings: mpsc::Sender<Option<Kind>>,
    bytes_left: u64,
    missed: u64,
    /// Dropped when there is room for no more.
    open: Option<oneshot::Sender<()>>,
}

impl Outlet {
    /// Also returns what ends when it is full.
    pub fn new(findings: mpsc::Sender<Option<Kind>>, bytes: u64) -> (Self, oneshot::Receiver<()>) {
        let (open, full) = oneshot::channel();
        // An empty finding says that the capture has begun.
        let _ = findings.try_send(None);
        (
            Self {
                findings,
                bytes_left: bytes,
                missed: 0,
                open: Some(open),
            },
            full,
        )
    }

    pub fn pass(&mut self, mut sighting: wire::Sighting) {
        let length = sighting
            .packet
            .as_ref()
            .map_or(0, |packet| packet.bytes.len() as u64);
        if self.open.is_none() {
            return;
        }
        // The last place is for the count of those missed.
        if self.findings.capacity() <= 1 + usize::from(self.missed > 0) {
            self.missed += 1;
            return;
        }
        self.report_missed();
        sighting.nanoseconds = SystemTime::UNIX_EPOCH
            .elapsed()
            .unwrap_or_default()
            .as_nanos() as u64;
        let _ = self.findings.try_send(Some(Kind::Sighting(sighting)));
        self.bytes_left = self.bytes_left.saturating_sub(length);
        self.open.take_if(|_| self.bytes_left == 0);
    }

    fn report_missed(&mut self) {
        if self.missed > 0 {
            let _ = self
                .findings
                .try_send(Some(Kind::Missed(std::mem::take(&mut self.missed))));
        }
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        self.report_missed();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_finds_no_room_is_counted_and_a_full_capture_ends() {
        let sighting = wire::Sighting {
            packet: Some(wire::Packet {
                bytes: vec![0; 100],
                ..Default::default()
            }),
            ..Default::default()
        };
        for (bytes, passed, missed) in [(10_000, 3, Some(7)), (150, 2, None)] {
            let (findings, mut queue) = mpsc::channel(5);
            let (mut outlet, mut full) = Outlet::new(findings, bytes);
            (0..10).for_each(|_| outlet.pass(sighting.clone()));
            assert_eq!(
                full.try_recv() == Err(oneshot::error::TryRecvError::Closed),
                missed.is_none()
            );
            drop(outlet);
            let found = Vec::from_iter(std::iter::from_fn(|| queue.try_recv().ok()).flatten());
            assert_eq!(
                found
                    .iter()
                    .filter(|kind| matches!(kind, Kind::Sighting(_)))
                    .count(),
                passed
            );
            assert_eq!(found.get(passed), missed.map(Kind::Missed).as_ref());
        }
    }
}
