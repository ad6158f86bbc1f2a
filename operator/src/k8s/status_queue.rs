//! Decides which status write to send next. It does no I/O.
//!
//! - Each object has at most one write in flight, so its statuses reach the API in order.
//! - Each object has at most one write pending. A newer status replaces it, and keeps the more
//!   urgent of the two priorities.
//! - Writes of [`Priority::Move`] go first, and have a fixed limit of their own. All other writes
//!   share an [`AimdLimit`], and also wait while the moves are at their limit.
//! - After a failed write, its object backs off. Meanwhile it takes up no place under either limit.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use baton_crds::Name;
use baton_operator_core::{Priority, PriorityQueue, StatusWrite};

use super::aimd_limit::AimdLimit;

/// How many writes of [`Priority::Move`] may be in flight at once.
const MAX_MOVES_IN_FLIGHT: usize = 48;
/// The number of pending writes from which their memory is worth returning afterwards.
const LARGE_BACKLOG: usize = 1000;

/// Identifies the object whose status is written.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ObjectKey {
    pub kind: String,
    pub name: Name,
}

/// The status writes that are pending or in flight.
#[derive(Default)]
pub struct StatusQueue {
    /// The newest status of each object that has not been sent.
    pending: HashMap<ObjectKey, StatusWrite>,
    /// The objects with a pending write that are neither in flight nor backing off.
    ready: PriorityQueue<ObjectKey>,
    /// The objects with a write in flight, and that write's priority.
    in_flight: HashMap<ObjectKey, Priority>,
    /// The objects whose last write failed, until their back-off ends.
    backing_off: HashSet<ObjectKey>,
    /// The limit on writes in flight that are not moves.
    background_limit: AimdLimit,
    /// Whether `pending` has reached [`LARGE_BACKLOG`] since the queue last shrank.
    had_large_backlog: bool,
}

impl StatusQueue {
    /// Adds a write, which replaces any pending write of the same object.
    pub fn push(&mut self, mut write: StatusWrite) {
        let key = ObjectKey {
            kind: write.resource.kind.clone(),
            name: write.name.clone(),
        };
        if let Some(older) = self.pending.get(&key) {
            // The most urgent priority sorts first.
            write.priority = older.priority.min(write.priority);
        }
        self.pending.insert(key.clone(), write);
        self.mark_ready_if_free(key);
    }

    /// Takes the most urgent write that the limits allow, and counts it as in flight.
    ///
    /// The caller reports its outcome with [`Self::succeeded`] or [`Self::failed`].
    pub fn start_next(&mut self) -> Option<(ObjectKey, StatusWrite)> {
        let priorities = self.in_flight.values();
        let moves = priorities
            .filter(|priority| **priority == Priority::Move)
            .count();
        if moves >= MAX_MOVES_IN_FLIGHT {
            return None;
        }
        let background_writes = self.in_flight.len() - moves;
        let least_urgent = if background_writes < self.background_limit.get() {
            Priority::Sweep
        } else {
            Priority::Move
        };

        let key = self.ready.pop(least_urgent)?;
        let write = self.pending.remove(&key)?;
        self.in_flight.insert(key.clone(), write.priority);
        Some((key, write))
    }

    /// Records that a write in flight has succeeded, after `latency`.
    pub fn succeeded(&mut self, key: ObjectKey, latency: Duration) {
        self.in_flight.remove(&key);
        self.background_limit.record_latency(latency);
        self.mark_ready_if_free(key);
    }

    /// Records that a write in flight has failed. Its object waits for [`Self::end_back_off`].
    ///
    /// The write is pending again, unless a newer one has come meanwhile.
    pub fn failed(&mut self, key: ObjectKey, write: StatusWrite) {
        self.in_flight.remove(&key);
        self.pending.entry(key.clone()).or_insert(write);
        self.backing_off.insert(key);
    }

    /// Lets an object whose write has failed be written again.
    pub fn end_back_off(&mut self, key: ObjectKey) {
        self.backing_off.remove(&key);
        self.mark_ready_if_free(key);
    }

    /// Frees the memory of a large backlog once that has drained, and returns whether it did so.
    ///
    /// The caller calls this after every step, since this is also where a backlog is noticed.
    pub fn shrink_after_backlog(&mut self) -> bool {
        if self.pending.len() >= LARGE_BACKLOG {
            self.had_large_backlog = true;
        }
        let is_idle = self.in_flight.is_empty() && self.pending.is_empty();
        if !is_idle || !self.had_large_backlog {
            return false;
        }
        self.had_large_backlog = false;
        self.pending = HashMap::new();
        self.ready = PriorityQueue::default();
        true
    }

    /// Queues an object's pending write, unless the object is in flight or backing off.
    fn mark_ready_if_free(&mut self, key: ObjectKey) {
        if self.in_flight.contains_key(&key) || self.backing_off.contains(&key) {
            return;
        }
        if let Some(write) = self.pending.get(&key) {
            self.ready.push(key, write.priority);
        }
    }
}
