//! Writes the forwarding table, in which the programs look up each packet's TEID or UE address.
//!
//! The table is an array that is mapped into this process, and used as an open-addressed hash
//! table. An entry lies in one of the [`MAX_PROBES`] rows from its key's home row on. If all of
//! those are taken, it goes into an ordinary hash map, the overflow.
//!
//! No program must read a half-written entry. A new entry's key is written last. An entry changes
//! in place only while the pipeline has its session's packets punted, so that no program uses it.
//! An emptied row is not reused at once, because a program may have just found it.

use std::{
    collections::HashSet,
    sync::atomic::Ordering::{Relaxed, Release},
};

use aya::maps::{HashMap, MapData};
use baton_gateway::layout::{
    FORWARDING_ENTRY_WORDS, ForwardingEntry, ForwardingKey, ForwardingRow, MAX_PROBES,
};
use zerocopy::transmute;

use super::clock::monotonic_now;

/// For how many seconds an emptied row keeps its entry's bytes.
const REUSE_DELAY_SECONDS: u64 = 2;

/// A [`ForwardingEntry`] in the form in which it is stored.
type EntryWords = [u64; FORWARDING_ENTRY_WORDS];

/// The writer of the table and its overflow.
pub struct ForwardingTable {
    rows: &'static [ForwardingRow],
    overflow: HashMap<MapData, u64, EntryWords>,
    /// The keys that are in the overflow.
    overflow_keys: HashSet<ForwardingKey>,
}

impl ForwardingTable {
    pub fn new(
        rows: &'static [ForwardingRow],
        overflow: HashMap<MapData, u64, EntryWords>,
    ) -> Self {
        Self {
            rows,
            overflow,
            overflow_keys: HashSet::new(),
        }
    }

    /// Adds or changes an entry.
    pub fn insert(&mut self, key: ForwardingKey, entry: ForwardingEntry) {
        let words: EntryWords = transmute!(entry);
        if let Some(row) = self.find_row(key).or_else(|| self.find_free_row(key)) {
            for (cell, word) in row.entry.iter().zip(words) {
                cell.store(word, Relaxed);
            }
            row.inverse_key.store(!key.0, Release);
        } else if self.overflow.insert(key.0, words, 0).is_ok() {
            self.overflow_keys.insert(key);
        } else {
            // An old entry must not stay. With none, the key's packets go to the pipeline.
            self.remove_from_overflow(key);
        }
    }

    /// Removes an entry, if there is one.
    pub fn remove(&mut self, key: ForwardingKey) {
        let Some(row) = self.find_row(key) else {
            self.remove_from_overflow(key);
            return;
        };
        // In place of a key, an empty row holds the second from which it may be reused.
        let reusable_at = monotonic_now().as_secs() + REUSE_DELAY_SECONDS;
        row.inverse_key.store(reusable_at, Release);
    }

    /// Finds the row that holds a key.
    fn find_row(&self, key: ForwardingKey) -> Option<&'static ForwardingRow> {
        let mut rows = self.candidate_rows(key).iter();
        rows.find(|row| row.inverse_key.load(Relaxed) == !key.0)
    }

    /// Finds an empty row for a key. A key that is in the overflow stays there, and gets none.
    fn find_free_row(&self, key: ForwardingKey) -> Option<&'static ForwardingRow> {
        if self.overflow_keys.contains(&key) {
            return None;
        }
        let now = monotonic_now().as_secs();
        let mut rows = self.candidate_rows(key).iter();
        rows.find(|row| row.inverse_key.load(Relaxed) <= now)
    }

    /// Returns the rows in which the programs look for a key.
    fn candidate_rows(&self, key: ForwardingKey) -> &'static [ForwardingRow] {
        let home_rows = self.rows.len() as u32 - MAX_PROBES;
        let home = key.home_row(home_rows);
        &self.rows[home..home + MAX_PROBES as usize]
    }

    /// Removes a key from the overflow, if it is there.
    fn remove_from_overflow(&mut self, key: ForwardingKey) {
        if self.overflow_keys.remove(&key) {
            let _ = self.overflow.remove(&key.0);
        }
    }
}
