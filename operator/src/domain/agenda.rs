use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};

use baton_crds::Name;
use jiff::Timestamp;

/// Which UE to plan next. A UE's own change goes ahead of a sweep over all of them.
#[derive(Default)]
pub struct Agenda {
    urgent: Queue,
    sweep: Queue,
    timers: BTreeSet<(Timestamp, Name)>,
    timer_of: HashMap<Name, Timestamp>,
}

#[derive(Default)]
struct Queue {
    order: VecDeque<Name>,
    members: HashSet<Name>,
}

impl Agenda {
    pub fn add(&mut self, ue: Name) {
        self.urgent.push(ue);
    }

    pub fn add_to_sweep(&mut self, ue: Name) {
        self.sweep.push(ue);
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
        while let Some((_, ue)) = self.timers.first().filter(|(time, _)| *time <= now).cloned() {
            self.set_timer(&ue, None);
            self.urgent.push(ue);
        }
        self.urgent.pop().or_else(|| self.sweep.pop())
    }

    /// When there is next something to do, which may be in the past.
    pub fn due(&self) -> Option<Timestamp> {
        let busy = !self.urgent.order.is_empty() || !self.sweep.order.is_empty();
        busy.then_some(Timestamp::UNIX_EPOCH).or(self.timers.first().map(|(time, _)| *time))
    }
}

impl Queue {
    fn push(&mut self, ue: Name) {
        if self.members.insert(ue.clone()) {
            self.order.push_back(ue);
        }
    }

    fn pop(&mut self) -> Option<Name> {
        self.members.take(&self.order.pop_front()?)
    }
}
