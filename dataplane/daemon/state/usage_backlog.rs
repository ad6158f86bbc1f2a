//! Holds closed usage records until the operator says that they have been delivered.
//!
//! The forwarding thread only adds to a queue in memory, so that it never waits for a disk. The
//! main thread copies new records into the checkpoint, and sends the oldest to the operator.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use baton_gateway::pipeline::ClosedRecord;
use baton_proto as wire;
use tokio::sync::Notify;

use super::{clock::unix_millis, journal::Journal};
use crate::metrics::Metrics;

/// The most records in one message to the operator.
const MAX_BATCH_RECORDS: usize = 1000;
/// How often a gateway that is shutting down checks whether all records have been delivered.
const DELIVERY_POLL_INTERVAL: Duration = Duration::from_millis(10);

/// The usage records that are closed and not yet delivered.
pub struct UsageBacklog {
    queue: Mutex<Queue>,
    /// The most records to keep (`--usage-backlog`).
    capacity: usize,
    /// A random number that sets this process's record IDs apart from those of earlier ones.
    id_prefix: u64,
    /// Wakes [`Self::next_batch`].
    has_records_to_send: Notify,
    /// Wakes [`Self::keep_saving`].
    has_records_to_save: Notify,
    journal: Arc<Journal>,
    metrics: Metrics,
}

/// The part of the backlog that both threads change.
struct Queue {
    /// The records, oldest first.
    records: VecDeque<wire::UsageRecord>,
    /// The number in the ID of the last record that this process added.
    last_number: u64,
    /// How many of the newest records the checkpoint lacks.
    unsaved: usize,
}

impl UsageBacklog {
    /// Starts with the records that an earlier process did not deliver.
    pub fn new(
        inherited: VecDeque<wire::UsageRecord>,
        capacity: usize,
        journal: Arc<Journal>,
        metrics: Metrics,
    ) -> Self {
        metrics.records_waiting.set(inherited.len() as i64);
        let queue = Queue {
            records: inherited,
            last_number: 0,
            unsaved: 0,
        };
        Self {
            queue: Mutex::new(queue),
            capacity,
            id_prefix: rand::random(),
            has_records_to_send: Notify::new(),
            has_records_to_save: Notify::new(),
            journal,
            metrics,
        }
    }

    /// Gives a record its ID and times of day, and queues it.
    ///
    /// A full backlog discards the new record, because the oldest may be in flight.
    pub fn push(&self, record: ClosedRecord) {
        let mut queue = self.lock();
        let now = Instant::now();
        let now_millis = unix_millis();
        self.metrics.count_usage(&record.usage);
        if queue.records.len() >= self.capacity {
            self.metrics.records_discarded.inc();
            return;
        }
        queue.last_number += 1;
        queue.unsaved += 1;
        let id = format!("{:016x}-{}", self.id_prefix, queue.last_number);
        queue.records.push_back(wire::UsageRecord {
            id,
            start: now_millis - (now - record.interval.start).as_millis() as i64,
            end: now_millis - (now - record.interval.end).as_millis() as i64,
            ..record.usage
        });
        self.metrics.records_waiting.set(queue.records.len() as i64);
        self.has_records_to_send.notify_one();
        self.has_records_to_save.notify_one();
    }

    /// Calls [`Self::save`] whenever records have been added. It never returns.
    pub async fn keep_saving(self: Arc<Self>) -> anyhow::Result<()> {
        loop {
            self.has_records_to_save.notified().await;
            self.save();
        }
    }

    /// Appends to the checkpoint the records that it lacks.
    pub fn save(&self) {
        let closed = self.take_unsaved();
        if !closed.is_empty() {
            self.journal.append(&wire::CheckpointEntry {
                closed,
                ..Default::default()
            });
        }
    }

    /// Copies every record for a new checkpoint, and counts them all as saved.
    pub fn copy_for_checkpoint(&self) -> VecDeque<wire::UsageRecord> {
        let mut queue = self.lock();
        queue.unsaved = 0;
        queue.records.clone()
    }

    /// Waits until there are records, and copies the oldest.
    ///
    /// They stay in the backlog until [`Self::remove_delivered`].
    pub async fn next_batch(&self) -> wire::Usage {
        loop {
            let records = self.copy_oldest();
            if !records.is_empty() {
                return wire::Usage { records };
            }
            self.has_records_to_send.notified().await;
        }
    }

    /// Removes the oldest `count` records from the checkpoint and from the backlog.
    pub fn remove_delivered(&self, count: usize) {
        // The checkpoint removes records by count, so it must have them first.
        self.save();
        self.journal.append(&wire::CheckpointEntry {
            delivered: count as u64,
            ..Default::default()
        });
        let mut queue = self.lock();
        queue.records.drain(..count);
        self.metrics.records_waiting.set(queue.records.len() as i64);
    }

    /// Waits until every record has been delivered, or there is no operator to take them.
    pub async fn wait_for_delivery(&self) {
        while !self.lock().records.is_empty() && self.metrics.is_connected() {
            tokio::time::sleep(DELIVERY_POLL_INTERVAL).await;
        }
    }

    /// Copies the records that the checkpoint lacks, and counts them as saved.
    fn take_unsaved(&self) -> Vec<wire::UsageRecord> {
        let mut queue = self.lock();
        let first_unsaved = queue.records.len() - queue.unsaved;
        queue.unsaved = 0;
        queue.records.range(first_unsaved..).cloned().collect()
    }

    /// Copies as many of the oldest records as fit one batch.
    fn copy_oldest(&self) -> Vec<wire::UsageRecord> {
        let queue = self.lock();
        let oldest = queue.records.iter().take(MAX_BATCH_RECORDS);
        oldest.cloned().collect()
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
