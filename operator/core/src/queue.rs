//! One order of precedence for planning, for updates to gateways and for status writes.

use std::{
    collections::{HashMap, VecDeque},
    hash::Hash,
};

/// The most urgent comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    /// A UE that is being served moves, sleeps or wakes.
    Move,
    /// Any other change to one object, such as an attach.
    Edit,
    /// A change that may touch every UE.
    #[default]
    Sweep,
}

/// Holds each item once, at the highest priority that it was given.
pub struct PriorityQueue<T> {
    /// An item that was promoted leaves a stale entry behind.
    orders: [VecDeque<T>; 3],
    members: HashMap<T, Priority>,
}

impl<T> Default for PriorityQueue<T> {
    fn default() -> Self {
        Self {
            orders: Default::default(),
            members: HashMap::new(),
        }
    }
}

impl<T: Clone + Eq + Hash> PriorityQueue<T> {
    pub fn push(&mut self, item: T, priority: Priority) {
        if self
            .members
            .get(&item)
            .is_none_or(|current| priority < *current)
        {
            self.members.insert(item.clone(), priority);
            self.orders[priority as usize].push_back(item);
        }
    }

    /// The next item that is at least this urgent.
    pub fn pop(&mut self, lowest: Priority) -> Option<T> {
        for (rank, order) in self.orders.iter_mut().enumerate().take(lowest as usize + 1) {
            while let Some(item) = order.pop_front() {
                if self
                    .members
                    .get(&item)
                    .is_some_and(|priority| *priority as usize == rank)
                {
                    self.members.remove(&item);
                    return Some(item);
                }
            }
        }
        None
    }

    pub fn contains(&self, item: &T) -> bool {
        self.members.contains_key(item)
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }
}
