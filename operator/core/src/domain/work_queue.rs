//! The order in which UEs are planned.

use std::collections::{BTreeSet, HashMap};

use baton_crds::Name;
use jiff::Timestamp;

use crate::queue::{Priority, PriorityQueue};

/// The UEs that are to be planned, now or at some later time.
#[derive(Default)]
pub struct WorkQueue {
    ready: PriorityQueue<Name>,
    /// The UEs' timers, the earliest first.
    timers: BTreeSet<(Timestamp, Name)>,
    /// The same timers by UE. Each UE has at most one.
    timer_of: HashMap<Name, Timestamp>,
}

impl WorkQueue {
    /// Queues a UE to be planned now.
    pub fn add(&mut self, ue: Name, priority: Priority) {
        self.ready.push(ue, priority);
    }

    /// Replaces a UE's timer, or with `None` removes it.
    pub fn set_timer(&mut self, ue: &Name, time: Option<Timestamp>) {
        if let Some((ue, old)) = self.timer_of.remove_entry(ue) {
            self.timers.remove(&(old, ue));
        }
        if let Some(time) = time {
            self.timer_of.insert(ue.clone(), time);
            self.timers.insert((time, ue.clone()));
        }
    }

    /// Takes the most urgent UE, counting those whose timers have expired.
    pub fn pop(&mut self, now: Timestamp) -> Option<Name> {
        while let Some((time, ue)) = self.timers.first()
            && *time <= now
        {
            let ue = ue.clone();
            self.set_timer(&ue, None);
            self.ready.push(ue, Priority::Edit);
        }
        self.ready.pop(Priority::Sweep)
    }

    /// When there is next a UE to plan. If one is ready now, the time is in the past.
    pub fn due(&self) -> Option<Timestamp> {
        if !self.ready.is_empty() {
            return Some(Timestamp::UNIX_EPOCH);
        }
        self.timers.first().map(|(time, _)| *time)
    }
}
