//! The lanes, in memory that the programs share: `struct row` in `bpf/layout.h`, and `lane_of`.
//!
//! A lane changes in place only while the pipeline holds its session, and so no program reads it.

use std::{
    collections::HashSet,
    sync::atomic::{
        AtomicU64,
        Ordering::{Relaxed, Release},
    },
};

use aya::maps::{HashMap, MapData};
use baton_gateway::pipeline::shortcuts::{Key, Lane};
use zerocopy::transmute;

pub const PROBES: u32 = 4;
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
/// For how many seconds an emptied row stays as it is, for a program that has just found it.
const REST_SECONDS: u64 = 2;

type Words = [u64; size_of::<Lane>() / 8];

#[repr(C)]
pub struct Row {
    /// In an empty row, the second at which its rest ends. No key's inverse is that small.
    inverse_key: AtomicU64,
    lane: [AtomicU64; size_of::<Lane>() / 8],
}

pub struct Table {
    rows: &'static [Row],
    overflow: HashMap<MapData, u64, Words>,
    overflowed: HashSet<Key>,
}

impl Table {
    pub fn new(rows: &'static [Row], overflow: HashMap<MapData, u64, Words>) -> Self {
        Self {
            rows,
            overflow,
            overflowed: HashSet::new(),
        }
    }

    pub fn set(&mut self, key: Key, lane: Option<Lane>) {
        let (homes, now) = (
            self.rows.len() as u64 - u64::from(PROBES),
            super::clock().as_secs(),
        );
        let near = &self.rows[(((key.0.wrapping_mul(GOLDEN) >> 32) * homes) >> 32) as usize..]
            [..PROBES as usize];
        let own = near
            .iter()
            .find(|row| row.inverse_key.load(Relaxed) == !key.0);
        let vacant = || {
            near.iter()
                .find(|row| row.inverse_key.load(Relaxed) <= now)
                .filter(|_| !self.overflowed.contains(&key))
        };
        match (lane.map(|lane| -> Words { transmute!(lane) }), own) {
            (None, Some(row)) => row.inverse_key.store(now + REST_SECONDS, Release),
            (Some(words), _) if let Some(row) = own.or_else(vacant) => {
                row.lane
                    .iter()
                    .zip(words)
                    .for_each(|(cell, word)| cell.store(word, Relaxed));
                row.inverse_key.store(!key.0, Release);
            }
            (Some(words), _) if self.overflow.insert(key.0, words, 0).is_ok() => {
                _ = self.overflowed.insert(key)
            }
            // With no lane, its packets just come up.
            _ => {
                if self.overflowed.remove(&key) {
                    let _ = self.overflow.remove(&key.0);
                }
            }
        }
    }
}
