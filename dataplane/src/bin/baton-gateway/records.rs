//! Usage records, from their closing until the operator says that they have been delivered.

use std::{
    collections::VecDeque,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use baton_gateway::pipeline::Record;
use baton_proto as wire;
use tokio::sync::Notify;

use crate::metrics::Metrics;

const BATCH: usize = 1000;

pub struct Records {
    queue: Mutex<Queue>,
    limit: usize,
    /// Sets this process's IDs apart from those of the gateway's others.
    run: u64,
    added: Notify,
    metrics: Metrics,
}

#[derive(Default)]
struct Queue {
    records: VecDeque<wire::UsageRecord>,
    closed: u64,
}

impl Records {
    pub fn new(limit: usize, metrics: Metrics) -> Self {
        Self { queue: Mutex::default(), limit, run: rand::random(), added: Notify::new(), metrics }
    }

    /// When full, the newest is discarded: the oldest may be in flight.
    pub fn add(&self, record: Record) {
        let (mut queue, now, time_of_day) = (self.lock(), Instant::now(), SystemTime::now());
        let since_1970 = time_of_day.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let milliseconds = |time: Instant| since_1970.saturating_sub(now - time).as_millis() as i64;
        if queue.records.len() >= self.limit {
            self.metrics.records_discarded.inc();
            return;
        }
        queue.closed += 1;
        let (id, interval) = (format!("{:016x}-{}", self.run, queue.closed), record.interval);
        let (start, end) = (milliseconds(interval.start), milliseconds(interval.end));
        queue.records.push_back(wire::UsageRecord { id, start, end, ..record.usage });
        self.metrics.records_waiting.set(queue.records.len() as i64);
        self.added.notify_one();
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
