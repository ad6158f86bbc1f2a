//! Merges the packets that gateways send into one capture, in the order of their timestamps.
//!
//! Each gateway's packets arrive on their own way, so a later packet can arrive first. Every packet
//! is therefore held for [`REORDER_DELAY`] before it is written.

use std::{
    collections::{BTreeMap, BTreeSet},
    pin::pin,
    time::Duration,
};

use anyhow::Result;
use baton_proto::{self as wire, finding};
use futures::{TryStreamExt, stream::BoxStream};
use tokio::time::{Instant, interval_at, sleep_until};

use super::pcapng::CaptureFile;
use crate::output::{comma_list, note};

/// How long a packet waits for earlier ones from other gateways.
const REORDER_DELAY: Duration = Duration::from_millis(300);
/// How often the packets that have waited long enough are written.
const FLUSH_INTERVAL: Duration = Duration::from_millis(100);

/// A capture in progress.
pub struct Recorder {
    /// The name of the UE.
    ue: String,
    pub file: CaptureFile,
    /// The gateways that have begun to capture.
    pub capturing: BTreeSet<String>,
    /// The operator's reason for each gateway that does not answer.
    pub failures: BTreeMap<String, String>,
    /// How many packets came faster than the gateways could pass them on.
    pub missed_packets: u64,
    /// The packets that have not been written yet.
    held: BTreeMap<PacketOrder, HeldPacket>,
    /// How many packets have arrived.
    arrivals: u64,
    /// How many of the capturing gateways the user has been told of.
    announced: usize,
}

/// A packet's place in the capture: by its gateway's clock, then by arrival.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PacketOrder {
    nanoseconds: u64,
    arrival: u64,
}

/// A packet that waits to be written.
struct HeldPacket {
    arrived_at: Instant,
    gateway: String,
    sighting: wire::Sighting,
}

impl Recorder {
    pub fn new(ue: String, file: CaptureFile) -> Self {
        Self {
            ue,
            file,
            capturing: BTreeSet::new(),
            failures: BTreeMap::new(),
            missed_packets: 0,
            held: BTreeMap::new(),
            arrivals: 0,
            announced: 0,
        }
    }

    /// Records findings for at most `timeout`. Packets that have arrived are written even if the
    /// stream then fails.
    pub async fn record(
        &mut self,
        findings: &mut BoxStream<'_, Result<wire::Finding>>,
        timeout: Duration,
    ) -> Result<()> {
        let received = self.receive(findings, Instant::now() + timeout).await;
        let flushed = self.write_held_for(Duration::ZERO);
        received.and(flushed)
    }

    /// Handles findings until they end, the file is full, the deadline passes or Ctrl-C is pressed.
    async fn receive(
        &mut self,
        findings: &mut BoxStream<'_, Result<wire::Finding>>,
        deadline: Instant,
    ) -> Result<()> {
        let mut flush_timer = interval_at(Instant::now() + FLUSH_INTERVAL, FLUSH_INTERVAL);
        let mut interrupt = pin!(tokio::signal::ctrl_c());
        while !self.file.is_full() {
            tokio::select! {
                finding = findings.try_next() => match finding? {
                    Some(finding) => self.handle_finding(finding),
                    None => break,
                },
                _ = flush_timer.tick() => {
                    self.announce_gateways();
                    self.write_held_for(REORDER_DELAY)?;
                }
                () = sleep_until(deadline) => break,
                _ = &mut interrupt => break,
            }
        }
        Ok(())
    }

    /// Holds a packet, or records what a finding says of its gateway.
    fn handle_finding(&mut self, finding: wire::Finding) {
        let gateway = finding.gateway;
        match finding.kind {
            Some(finding::Kind::Sighting(sighting)) => {
                self.arrivals += 1;
                let order = PacketOrder {
                    nanoseconds: sighting.nanoseconds,
                    arrival: self.arrivals,
                };
                let packet = HeldPacket {
                    arrived_at: Instant::now(),
                    gateway,
                    sighting,
                };
                self.held.insert(order, packet);
            }
            Some(finding::Kind::Missed(packets)) => self.missed_packets += packets,
            Some(finding::Kind::Failure(why)) => {
                self.failures.insert(gateway, why);
            }
            // A gateway sends an empty finding once it has begun.
            _ => {
                self.capturing.insert(gateway);
            }
        }
    }

    /// Tells the user which gateways are capturing, if more have begun since the last time.
    fn announce_gateways(&mut self) {
        if self.capturing.len() > self.announced {
            self.announced = self.capturing.len();
            let gateways = comma_list(&self.capturing);
            note(format_args!(
                "Capturing {} at {gateways}. Ctrl-C stops.",
                self.ue
            ));
        }
    }

    /// Writes held packets in order, up to the first that has waited less than `delay`.
    fn write_held_for(&mut self, delay: Duration) -> Result<()> {
        while let Some(first) = self.held.first_entry() {
            if self.file.is_full() || first.get().arrived_at.elapsed() < delay {
                break;
            }
            let packet = first.remove();
            self.file.write_packet(&packet.gateway, packet.sighting)?;
        }
        Ok(())
    }
}
