use std::collections::{BTreeSet, HashMap};

use baton_crds::Name;
use jiff::Timestamp;

use crate::queue::{Priority, PriorityQueue};

/// Which UE to plan next.
#[derive(Default)]
pub struct WorkQueue {
    queue: PriorityQueue<Name>,
    timers: BTreeSet<(Timestamp, Name)>,
    timer_of: HashMap<Name, Timestamp>,
}

impl WorkQueue {
    pub fn add(&mut self, ue: Name, priority: Priority) {
        self.queue.push(ue, priority);
    }

    pub fn set_timer(&mut self, ue: &Name, time: Option<Timestamp>) {
        if let Some((ue, old)) = self.timer_of.remove_entry(ue) {
            self.timers.remove(&(old, ue));
        }
        if let Some(time) = time {
            self.timer_of.insert(ue.clone(), time);
            self.timers.insert((time, ue.clone()));
        }
    }

    pub fn next(&mut self, now: Timestamp) -> Option<Name> {
        while let Some((_, ue)) = self
            .timers
            .first()
            .filter(|(time, _)| *time <= now)
            .cloned()
        {
            self.set_timer(&ue, None);
            self.queue.push(ue, Priority::Edit);
        }
        self.queue.pop(Priority::Sweep)
    }

    /// When there is next something to do, which may be in the past.
    pub fn due(&self) -> Option<Timestamp> {
        let busy = !self.queue.is_empty();
        busy.then_some(Timestamp::UNIX_EPOCH)
            .or(self.timers.first().map(|(time, _)| *time))
    }
}
