//! Keeping one copy of each value that many sessions have in common.

use std::{
    borrow::Borrow,
    collections::HashSet,
    hash::{Hash, Hasher},
    ops::Deref,
    sync::Arc,
};

/// How far past twice its size an interner may grow before a sweep, so that small ones need none.
const SWEEP_SLACK: usize = 16;

/// A handle on an interned value. Handles compare by identity, which within one interner is the
/// same as by value.
#[derive(Debug)]
pub struct Interned<T>(Arc<Numbered<T>>);

/// A set of values, each of which has one copy and an ID.
pub struct Interner<T> {
    values: HashSet<ByValue<T>>,
    last_id: u32,
    len_after_sweep: usize,
}

/// A value with its ID.
#[derive(Debug)]
struct Numbered<T> {
    id: u32,
    value: T,
}

/// A handle that hashes and compares as its value does.
struct ByValue<T>(Interned<T>);

impl<T: Eq + Hash> Interner<T> {
    /// Returns the one copy of a value. Calls `on_added` if the value is new.
    pub fn intern(&mut self, value: T, on_added: impl FnOnce(&Interned<T>)) -> Interned<T> {
        if let Some(ByValue(known)) = self.values.get(&value) {
            return known.clone();
        }
        let id = self.last_id.checked_add(1).unwrap_or(1);
        self.last_id = id;
        let interned = Interned(Arc::new(Numbered { id, value }));
        on_added(&interned);
        self.values.insert(ByValue(interned.clone()));
        interned
    }

    /// Every value, including unused ones that have not been swept yet.
    pub fn iter(&self) -> impl Iterator<Item = &Interned<T>> {
        self.values.iter().map(|ByValue(interned)| interned)
    }

    /// Drops the unused values, and calls `on_dropped` for each.
    ///
    /// It acts only when the set has doubled since the last time, which spreads the cost evenly.
    pub fn sweep(&mut self, mut on_dropped: impl FnMut(&Interned<T>)) {
        if self.values.len() <= 2 * self.len_after_sweep + SWEEP_SLACK {
            return;
        }
        for ByValue(unused) in self.values.extract_if(ByValue::is_unused) {
            on_dropped(&unused);
        }
        self.len_after_sweep = self.values.len();
    }
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self {
            values: HashSet::new(),
            last_id: 0,
            len_after_sweep: 0,
        }
    }
}

impl<T> Interned<T> {
    /// The number by which the fast path's maps refer to the value. It is never zero.
    pub fn id(&self) -> u32 {
        self.0.id
    }
}

impl<T> Clone for Interned<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Deref for Interned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T> PartialEq for Interned<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T> ByValue<T> {
    /// Whether the interner holds the only handle.
    fn is_unused(&self) -> bool {
        let Self(Interned(shared)) = self;
        Arc::strong_count(shared) == 1
    }
}

impl<T> Borrow<T> for ByValue<T> {
    fn borrow(&self) -> &T {
        &self.0
    }
}

impl<T: Hash> Hash for ByValue<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        T::hash(&self.0, state);
    }
}

impl<T: Eq> PartialEq for ByValue<T> {
    fn eq(&self, other: &Self) -> bool {
        T::eq(&self.0, &other.0)
    }
}

impl<T: Eq> Eq for ByValue<T> {}
