//! The format of what a gateway keeps on disk, so that it can start without an operator.
//!
//! The file begins with a line that names its version. Then come frames, each with one entry. The
//! first entry holds everything, and the rest are changes. A frame's numbers are little-endian:
//!
//! | bytes | content |
//! | --- | --- |
//! | 4 | the entry's length |
//! | 4 | the CRC-32 of that length |
//! | 4 | the CRC-32 of the entry |
//! | length | a `CheckpointEntry` |
//!
//! The length has a CRC of its own, so that a damaged one is not taken for a frame cut short.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
};

use baton_proto::{self as wire, CheckpointEntry, Encoding, KeptSession};

#[allow(deprecated)]
pub use crate::deprecated::checkpoint::Unreadable;

/// The start of the first line.
const MAGIC: &[u8] = b"baton checkpoint ";
/// The rest of the first line.
const VERSION: &[u8] = b"1\n";

/// What a checkpoint file says, with all its changes applied.
#[derive(Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Checkpoint {
    pub config: Option<wire::Config>,
    /// The sessions, by ID.
    pub sessions: BTreeMap<String, KeptSession>,
    /// The usage records that have closed, and are not known to have been delivered.
    pub records: VecDeque<wire::UsageRecord>,
    /// Whether the last change was cut short, as by a kill or a power cut, and so does not count.
    pub is_torn: bool,
}

/// Why a file cannot be read as a checkpoint.
#[derive(Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    #[error("it is not a checkpoint")]
    Foreign,
    #[error("it is in another release's format")]
    Version,
    #[error("it is damaged at byte {0}")]
    Damaged(usize),
}

/// Why a frame cannot be read.
enum FrameError {
    /// The file ends before the frame does.
    Torn,
    /// A CRC is wrong, or the entry cannot be decoded.
    Damaged,
}

impl Checkpoint {
    /// Reads a whole file. Only a change may be torn: the first entry must be complete.
    pub fn parse(file: &[u8]) -> Result<Self, ParseError> {
        let rest = file.strip_prefix(MAGIC).ok_or(ParseError::Foreign)?;
        let mut rest = rest.strip_prefix(VERSION).ok_or(ParseError::Version)?;
        let mut checkpoint = Self::default();
        let mut is_first = true;
        while is_first || !rest.is_empty() {
            match read_frame(rest) {
                Ok((entry, after)) => {
                    checkpoint.apply(entry);
                    rest = after;
                }
                Err(FrameError::Torn) if !is_first => {
                    checkpoint.is_torn = true;
                    break;
                }
                Err(_) => return Err(ParseError::Damaged(file.len() - rest.len())),
            }
            is_first = false;
        }
        // A session's open record must not begin before any of its closed records ends. That can be
        // untrue here if the clock was put back between the session's removal and its return.
        // Compaction would correct it, so it is corrected here too, or compaction would change what
        // the checkpoint says.
        for record in &checkpoint.records {
            start_next_record(&mut checkpoint.sessions, record);
        }
        Ok(checkpoint)
    }

    /// Applies one change.
    pub fn apply(&mut self, entry: CheckpointEntry) {
        if entry.config.is_some() {
            self.config = entry.config;
        }
        let mut before_snapshot = BTreeMap::new();
        if entry.snapshot {
            before_snapshot = mem::take(&mut self.sessions);
        }
        for id in &entry.remove {
            self.sessions.remove(id);
        }
        for mut session in entry.put {
            let old = before_snapshot
                .remove(&session.id)
                .or_else(|| self.sessions.remove(&session.id));
            // New rules do not begin a new usage record.
            if let Some(old) = old {
                session.began = old.began;
            }
            self.sessions.insert(session.id.clone(), session);
        }
        for record in entry.closed {
            start_next_record(&mut self.sessions, &record);
            self.records.push_back(record);
        }
        let delivered = entry.delivered.min(self.records.len() as u64);
        self.records.drain(..delivered as usize);
    }

    /// Writes a whole file, to which [`frame`]s can be appended.
    pub fn encode(self) -> Vec<u8> {
        let everything = CheckpointEntry {
            config: self.config,
            put: self.sessions.into_values().collect(),
            closed: self.records.into(),
            ..Default::default()
        };
        [MAGIC, VERSION, &frame(&everything)].concat()
    }
}

/// Encodes an entry as a frame.
pub fn frame(entry: &CheckpointEntry) -> Vec<u8> {
    let entry = entry.encode_to_vec();
    let length = (entry.len() as u32).to_le_bytes();
    [&length, &crc(&length), &crc(&entry), &entry[..]].concat()
}

/// Reads the frame at the start of `bytes`. Returns its entry, and the bytes that follow it.
fn read_frame(bytes: &[u8]) -> Result<(CheckpointEntry, &[u8]), FrameError> {
    // A power cut may leave a file longer than what was written to it, and filled with zeros.
    if bytes.iter().all(|byte| *byte == 0) {
        return Err(FrameError::Torn);
    }
    let (length, rest) = bytes.split_first_chunk::<4>().ok_or(FrameError::Torn)?;
    let (length_crc, rest) = rest.split_first_chunk::<4>().ok_or(FrameError::Torn)?;
    let (entry_crc, rest) = rest.split_first_chunk::<4>().ok_or(FrameError::Torn)?;
    if crc(length) != *length_crc {
        return Err(FrameError::Damaged);
    }
    let length = u32::from_le_bytes(*length) as usize;
    let (entry, rest) = rest.split_at_checked(length).ok_or(FrameError::Torn)?;
    if crc(entry) != *entry_crc {
        return Err(FrameError::Damaged);
    }
    let entry = CheckpointEntry::decode(entry).map_err(|_| FrameError::Damaged)?;
    Ok((entry, rest))
}

/// Makes a session's open usage record begin no earlier than a closed one ended.
fn start_next_record(sessions: &mut BTreeMap<String, KeptSession>, closed: &wire::UsageRecord) {
    if let Some(session) = sessions.get_mut(&closed.session) {
        session.began = session.began.max(closed.end);
    }
}

/// The CRC-32 of some bytes, as a frame holds it.
fn crc(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn session(id: &str, slot: u32, began: i64) -> KeptSession {
        KeptSession {
            id: id.into(),
            rules: vec![10, 1, id.as_bytes()[0]],
            slot,
            began,
        }
    }

    fn record_of_session_b(id: &str, end: i64) -> wire::UsageRecord {
        wire::UsageRecord {
            id: id.into(),
            session: "b".into(),
            end,
            ..Default::default()
        }
    }

    /// A file as it is first written, and two changes to append to it.
    fn file_parts() -> [Vec<u8>; 3] {
        let start = Checkpoint {
            config: Some(wire::Config {
                address: vec![192, 0, 2, 1],
                ..Default::default()
            }),
            sessions: BTreeMap::from([
                ("a".to_owned(), session("a", 0, 10)),
                ("b".to_owned(), session("b", 1, 10)),
            ]),
            ..Default::default()
        };
        let records = CheckpointEntry {
            closed: vec![record_of_session_b("1", 20), record_of_session_b("2", 30)],
            ..Default::default()
        };
        let snapshot = CheckpointEntry {
            snapshot: true,
            put: vec![session("b", 1, 40), session("c", 0, 40)],
            delivered: 1,
            ..Default::default()
        };
        [start.encode(), frame(&records), frame(&snapshot)]
    }

    /// The file `checkpoint-1` is never written anew: every release must read it.
    #[test]
    fn version_1_opens_whole_and_compacts_to_the_same() {
        let found = Checkpoint::parse(include_bytes!("../tests/checkpoint-1")).unwrap();
        let sessions: Vec<_> = found.sessions.values().cloned().collect();
        assert_eq!(sessions, [session("b", 1, 30), session("c", 0, 40)]);
        assert_eq!(found.records.len(), 1);
        assert_eq!(found.records[0].id, "2");
        assert_eq!(found.config.as_ref().unwrap().address, [192, 0, 2, 1]);

        let compacted = Checkpoint::parse(&file_parts().concat()).unwrap().encode();
        assert_eq!(Checkpoint::parse(&compacted), Ok(found));
    }

    #[test]
    fn any_changed_bit_is_noticed() {
        let whole = file_parts().concat();
        for bit in 0..8 * whole.len() {
            let mut bytes = whole.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(Checkpoint::parse(&bytes).is_err(), "bit {bit}");
        }
    }

    #[test]
    fn only_a_change_may_be_cut_short() {
        let whole = file_parts().concat();
        let [start, first_change, _] = file_parts();
        for length in 0..start.len() {
            assert!(Checkpoint::parse(&whole[..length]).is_err());
        }

        let zero_filled = [&start[..], &[0; 99]].concat();
        assert!(Checkpoint::parse(&zero_filled).unwrap().is_torn);

        let torn = Ok(Checkpoint {
            is_torn: true,
            ..Checkpoint::parse(&start).unwrap()
        });
        for length in start.len() + 1..start.len() + first_change.len() {
            assert_eq!(Checkpoint::parse(&whole[..length]), torn);
        }
    }
}
