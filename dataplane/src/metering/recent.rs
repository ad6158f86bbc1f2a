//! A short list that forgets its least recently used item.

use std::collections::VecDeque;

/// At most `LIMIT` items, with the newest first.
#[derive(Clone)]
pub struct Recent<T, const LIMIT: usize>(VecDeque<T>);

impl<T, const LIMIT: usize> Default for Recent<T, LIMIT> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T, const LIMIT: usize> Recent<T, LIMIT> {
    /// Adds an item as the newest, and forgets the oldest if the list is full.
    pub fn add(&mut self, item: T) {
        self.0.truncate(LIMIT - 1);
        self.0.push_front(item);
    }

    /// Removes and returns the newest item that passes a test.
    pub fn take(&mut self, test: impl Fn(&T) -> bool) -> Option<T> {
        let index = self.0.iter().position(test)?;
        self.0.remove(index)
    }

    /// Makes an item the newest, if it is here. Returns whether it is.
    pub fn refresh(&mut self, item: &T) -> bool
    where
        T: PartialEq,
    {
        let Some(known) = self.take(|known| known == item) else {
            return false;
        };
        self.add(known);
        true
    }

    /// Forgets the items that fail a test.
    pub fn retain(&mut self, test: impl Fn(&T) -> bool) {
        self.0.retain(test);
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
