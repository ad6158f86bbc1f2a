//! The priorities that planning, updates to gateways and status writes all share.

use std::{
    collections::{HashMap, VecDeque},
    hash::Hash,
};

/// How urgent a piece of work is. The most urgent priority compares as the smallest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    /// A UE that is being served moves, goes idle or wakes.
    Move,
    /// Any other change to one object, such as an attach, an expired timer or a failover.
    Edit,
    /// A change that may touch every UE.
    #[default]
    Sweep,
}

impl Priority {
    const ALL: [Self; 3] = [Self::Move, Self::Edit, Self::Sweep];
}

/// A queue that holds each item once, at the most urgent priority that the item was given.
pub struct PriorityQueue<T> {
    /// One first-in, first-out queue for each priority. A promoted item leaves a stale entry in
    /// its old queue, which `pop` skips.
    queues: [VecDeque<T>; 3],
    /// The priority at which each item now waits.
    priorities: HashMap<T, Priority>,
}

impl<T> Default for PriorityQueue<T> {
    fn default() -> Self {
        Self {
            queues: Default::default(),
            priorities: HashMap::new(),
        }
    }
}

impl<T: Clone + Eq + Hash> PriorityQueue<T> {
    /// Adds an item, or promotes it if it already waits at a less urgent priority.
    pub fn push(&mut self, item: T, priority: Priority) {
        if let Some(current) = self.priorities.get(&item)
            && *current <= priority
        {
            return;
        }
        self.priorities.insert(item.clone(), priority);
        self.queues[priority as usize].push_back(item);
    }

    /// Takes the next item that is at least as urgent as `least_urgent`.
    pub fn pop(&mut self, least_urgent: Priority) -> Option<T> {
        for priority in Priority::ALL {
            if priority > least_urgent {
                break;
            }
            while let Some(item) = self.queues[priority as usize].pop_front() {
                if self.priorities.get(&item) == Some(&priority) {
                    self.priorities.remove(&item);
                    return Some(item);
                }
            }
        }
        None
    }

    pub fn contains(&self, item: &T) -> bool {
        self.priorities.contains_key(item)
    }

    pub fn is_empty(&self) -> bool {
        self.priorities.is_empty()
    }
}
