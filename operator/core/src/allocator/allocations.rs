//! Values that one session at a time may hold.

use std::{
    collections::{HashMap, VecDeque},
    hash::Hash,
};

use jiff::Timestamp;

use crate::session_id::SessionId;

/// The holders of addresses, or of TEIDs.
///
/// A freed value rests before it is given out again, so that late packets cannot reach its next
/// holder. Its last holder may take it back meanwhile.
pub struct Allocations<T> {
    by_value: HashMap<T, Allocation>,
    /// The freed values, in the order in which their rests end.
    resting: VecDeque<(Timestamp, T)>,
}

struct Allocation {
    holder: SessionId,
    /// When the value's rest ends, once it has been freed.
    rests_until: Option<Timestamp>,
}

impl<T> Default for Allocations<T> {
    fn default() -> Self {
        Self {
            by_value: HashMap::new(),
            resting: VecDeque::new(),
        }
    }
}

impl<T: Copy + Eq + Hash> Allocations<T> {
    /// The session that holds a value, or that held it last if the value is resting.
    pub fn holder(&self, value: &T) -> Option<&SessionId> {
        Some(&self.by_value.get(value)?.holder)
    }

    /// Gives a value to a session, unless the value is another session's.
    pub fn hold(&mut self, value: T, session: &SessionId) {
        let allocation = self.by_value.entry(value).or_insert_with(|| Allocation {
            holder: session.clone(),
            rests_until: None,
        });
        if allocation.holder == *session {
            allocation.rests_until = None;
        }
    }

    /// Begins the rest of a value, if this session holds it.
    pub fn release(&mut self, value: T, session: &SessionId, rest_until: Timestamp) {
        if let Some(allocation) = self.by_value.get_mut(&value)
            && allocation.holder == *session
        {
            allocation.rests_until = Some(rest_until);
            self.resting.push_back((rest_until, value));
        }
    }

    /// Frees and returns the next value whose rest is over.
    pub fn pop_rested(&mut self, now: Timestamp) -> Option<T> {
        while let Some((until, value)) = self.resting.pop_front_if(|(until, _)| *until <= now) {
            // The holder may have taken the value back since, and even freed it again.
            let allocation = self.by_value.get(&value);
            if allocation.is_some_and(|allocation| allocation.rests_until == Some(until)) {
                self.by_value.remove(&value);
                return Some(value);
            }
        }
        None
    }
}
