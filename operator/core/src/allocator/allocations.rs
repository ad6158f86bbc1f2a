use std::{
    collections::{HashMap, VecDeque},
    hash::Hash,
};

use jiff::Timestamp;

use super::SessionId;

/// Values that sessions hold. A freed one rests, so that late packets cannot reach its next holder.
pub struct Allocations<T> {
    /// Each with the end of its rest, once freed.
    holders: HashMap<T, (SessionId, Option<Timestamp>)>,
    resting: VecDeque<(Timestamp, T)>,
}

impl<T> Default for Allocations<T> {
    fn default() -> Self {
        Self {
            holders: HashMap::new(),
            resting: VecDeque::new(),
        }
    }
}

impl<T: Copy + Eq + Hash> Allocations<T> {
    pub fn holder(&self, value: &T) -> Option<&SessionId> {
        self.holders.get(value).map(|(session, _)| session)
    }

    /// Does nothing if the value is another session's.
    pub fn hold(&mut self, value: T, session: &SessionId) {
        let (holder, until) = self
            .holders
            .entry(value)
            .or_insert_with(|| (session.clone(), None));
        if holder == session {
            *until = None;
        }
    }

    pub fn rest(&mut self, value: T, session: &SessionId, until: Timestamp) {
        if let Some(lease) = self
            .holders
            .get_mut(&value)
            .filter(|(holder, _)| holder == session)
        {
            lease.1 = Some(until);
            self.resting.push_back((until, value));
        }
    }

    pub fn end_rests(&mut self, now: Timestamp, mut freed: impl FnMut(T)) {
        while let Some((until, value)) = self.resting.pop_front_if(|(until, _)| *until <= now) {
            // Its holder may have taken it back since.
            if self
                .holders
                .get(&value)
                .is_some_and(|(_, current)| *current == Some(until))
            {
                self.holders.remove(&value);
                freed(value);
            }
        }
    }
}
