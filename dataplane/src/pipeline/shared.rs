//! One copy of each value that many sessions have in common.

use std::{borrow::Borrow, collections::HashSet, hash::Hash, ops::Deref, sync::Arc};

/// Compares by identity, which within one pool is by value.
#[derive(Debug)]
pub struct Shared<T>(Arc<(u32, T)>);

pub struct Pool<T> {
    values: HashSet<ByValue<T>>,
    last_id: u32,
    size_after_sweep: usize,
}

struct ByValue<T>(Shared<T>);

impl<T: Eq + Hash> Pool<T> {
    /// Calls `added` if the value is new.
    pub fn share(&mut self, value: T, added: impl FnOnce(&Shared<T>)) -> Shared<T> {
        if let Some(known) = self.values.get(&value) {
            return known.0.clone();
        }
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        let shared = Shared(Arc::new((self.last_id, value)));
        added(&shared);
        self.values.insert(ByValue(shared.clone()));
        shared
    }

    pub fn iter(&self) -> impl Iterator<Item = &Shared<T>> {
        self.values.iter().map(|value| &value.0)
    }

    /// Drops the unused values each time that the pool has doubled, which spreads the cost evenly.
    pub fn sweep(&mut self, mut dropped: impl FnMut(&Shared<T>)) {
        if self.values.len() > 2 * self.size_after_sweep + 16 {
            self.values
                .extract_if(|value| Arc::strong_count(&value.0.0) == 1)
                .for_each(|value| dropped(&value.0));
            self.size_after_sweep = self.values.len();
        }
    }
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self {
            values: HashSet::new(),
            last_id: 0,
            size_after_sweep: 0,
        }
    }
}

impl<T> Shared<T> {
    /// Never zero.
    pub fn id(&self) -> u32 {
        self.0.0
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.1
    }
}

impl<T> PartialEq for Shared<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T> Borrow<T> for ByValue<T> {
    fn borrow(&self) -> &T {
        &self.0
    }
}

impl<T: Hash> Hash for ByValue<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        T::hash(&self.0, state);
    }
}

impl<T: Eq> PartialEq for ByValue<T> {
    fn eq(&self, other: &Self) -> bool {
        *self.0 == *other.0
    }
}

impl<T: Eq> Eq for ByValue<T> {}
