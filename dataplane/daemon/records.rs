//! Usage records, from their closing until the operator says that they have been delivered.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use baton_gateway::pipeline::Record;
use baton_proto as wire;
use tokio::sync::Notify;

use crate::{
    metrics::Metrics,
    state::{Journal, time_of_day},
};

const BATCH: usize = 1000;

pub struct Records {
    queue: Mutex<Queue>,
    limit: usize,
    /// Sets this process's IDs apart from those of the gateway's others.
    run: u64,
    added: Notify,
    to_save: Notify,
    journal: Arc<Journal>,
    metrics: Metrics,
}

#[derive(Default)]
struct Queue {
    records: VecDeque<wire::UsageRecord>,
    closed: u64,
    /// How many of the newest the checkpoint lacks.
    unsaved: usize,
}

impl Records {
    pub fn new(
        inherited: VecDeque<wire::UsageRecord>,
        limit: usize,
        journal: Arc<Journal>,
        metrics: Metrics,
    ) -> Self {
        metrics.records_waiting.set(inherited.len() as i64);
        let queue = Mutex::new(Queue {
            records: inherited,
            ..Queue::default()
        });
        Self {
            queue,
            limit,
            run: rand::random(),
            added: Notify::new(),
            to_save: Notify::new(),
            journal,
            metrics,
        }
    }

    /// Puts each record into the checkpoint, so that the forwarding thread need not wait for a disk.
    pub async fn keep_saving(self: Arc<Self>) -> anyhow::Result<()> {
        loop {
            self.to_save.notified().await;
            self.save();
        }
    }

    pub fn save(&self) {
        let closed = {
            let queue = &mut *self.lock();
            Vec::from_iter(
                queue
                    .records
                    .range(queue.records.len() - std::mem::take(&mut queue.unsaved)..)
                    .cloned(),
            )
        };
        if !closed.is_empty() {
            self.journal.append(&wire::CheckpointEntry {
                closed,
                ..Default::default()
            });
        }
    }

    /// For a new checkpoint.
    pub fn all(&self) -> VecDeque<wire::UsageRecord> {
        let mut queue = self.lock();
        queue.unsaved = 0;
        queue.records.clone()
    }

    /// When full, the newest is discarded: the oldest may be in flight.
    pub fn add(&self, record: Record) {
        let (mut queue, now, time_of_day) = (self.lock(), Instant::now(), time_of_day());
        let milliseconds = |time: Instant| time_of_day - (now - time).as_millis() as i64;
        self.metrics.count_usage(&record.usage);
        if queue.records.len() >= self.limit {
            self.metrics.records_discarded.inc();
            return;
        }
        (queue.closed, queue.unsaved) = (queue.closed + 1, queue.unsaved + 1);
        let (id, interval) = (
            format!("{:016x}-{}", self.run, queue.closed),
            record.interval,
        );
        let (start, end) = (milliseconds(interval.start), milliseconds(interval.end));
        queue.records.push_back(wire::UsageRecord {
            id,
            start,
            end,
            ..record.usage
        });
        self.metrics.records_waiting.set(queue.records.len() as i64);
        self.added.notify_one();
        self.to_save.notify_one();
    }

    /// The oldest, once there are any. They stay until [`Self::forget`].
    pub async fn batch(&self) -> wire::Usage {
        loop {
            let records = Vec::from_iter(self.lock().records.iter().take(BATCH).cloned());
            if !records.is_empty() {
                return wire::Usage { records };
            }
            self.added.notified().await;
        }
    }

    pub fn forget(&self, count: usize) {
        self.save();
        self.journal.append(&wire::CheckpointEntry {
            delivered: count as u64,
            ..Default::default()
        });
        let mut queue = self.lock();
        queue.records.drain(..count);
        self.metrics.records_waiting.set(queue.records.len() as i64);
    }

    /// Ends once all are delivered, or there is no operator to take them.
    pub async fn drained(&self) {
        while !self.lock().records.is_empty() && self.metrics.connected.get() == 1 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
