//! Reads the fast path's forwarding table from a gateway's memory, without the gateway's help.
//!
//! The table is the largest of the BPF maps that the gateway has mapped. Its layout is defined in
//! `dataplane/bpf/layout.h`.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    ops::Range,
    os::unix::fs::FileExt,
};

use anyhow::{Context, Result};

/// The size of one slot of the table. A slot begins with its 64-bit key, with every bit inverted.
const SLOT_BYTES: usize = 64;
/// The position of the 16 bits of a key that tell its kind.
const KEY_KIND_SHIFT: u32 = 48;
/// The kind of a key whose low 32 bits are a TEID.
const TUNNEL_KEY_KIND: u64 = 0xff01;

/// The TEIDs in the forwarding table of the gateway with this process ID.
pub fn read_teids(process_id: u32) -> Result<BTreeSet<u32>> {
    let mappings = fs::read_to_string(format!("/proc/{process_id}/maps"))?;
    let addresses = mappings
        .lines()
        .filter(|line| line.ends_with("bpf-map"))
        .filter_map(mapped_addresses)
        .max_by_key(|addresses| addresses.end - addresses.start)
        .context("it has no map")?;
    let mut table = vec![0; (addresses.end - addresses.start) as usize];
    let memory = File::open(format!("/proc/{process_id}/mem"))?;
    memory.read_exact_at(&mut table, addresses.start)?;
    Ok(table.chunks(SLOT_BYTES).filter_map(slot_teid).collect())
}

/// The range of addresses at the start of a line of `/proc/<pid>/maps`.
fn mapped_addresses(line: &str) -> Option<Range<u64>> {
    let (start, end) = line.split(' ').next()?.split_once('-')?;
    let start = u64::from_str_radix(start, 16).ok()?;
    let end = u64::from_str_radix(end, 16).ok()?;
    Some(start..end)
}

/// The TEID in a slot's key, if the slot is a tunnel's.
fn slot_teid(slot: &[u8]) -> Option<u32> {
    let key = !u64::from_ne_bytes(*slot.first_chunk()?);
    if key >> KEY_KIND_SHIFT != TUNNEL_KEY_KIND {
        return None;
    }
    Some(key as u32)
}
