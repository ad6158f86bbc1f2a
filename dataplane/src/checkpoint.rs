//! The format of what a gateway keeps on disk, so that it can start without an operator.
//!
//! After a line that names the version come entries, each behind its length, a CRC-32 of that
//! length and a CRC-32 of itself, all little-endian. The first holds everything; the rest are changes.

use std::collections::{BTreeMap, VecDeque};

use baton_proto::{self as wire, CheckpointEntry, Encoding, KeptSession};

pub use crate::deprecated::checkpoint::*;

const MAGIC: &[u8] = b"baton checkpoint ";
const VERSION: &[u8] = b"1\n";

#[derive(Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Checkpoint {
    pub config: Option<wire::Config>,
    pub sessions: BTreeMap<String, KeptSession>,
    /// Closed, and not known to have been delivered.
    pub records: VecDeque<wire::UsageRecord>,
    /// The last change was cut short, as a kill or a power cut leaves it, and does not count.
    pub is_torn: bool,
}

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

impl Checkpoint {
    pub fn parse(bytes: &[u8]) -> Result<Self, ParseError> {
        let versioned = bytes.strip_prefix(MAGIC).ok_or(ParseError::Foreign)?;
        let (mut rest, mut this) = (
            versioned.strip_prefix(VERSION).ok_or(ParseError::Version)?,
            Self::default(),
        );
        let mut is_first = true;
        while is_first || !rest.is_empty() {
            let damaged = || ParseError::Damaged(bytes.len() - rest.len());
            let whole = match rest
                .split_first_chunk::<12>()
                .map(|(header, after)| (header.as_chunks::<4>().0, after))
            {
                // A power cut may leave a file longer than what was written to it.
                _ if rest.iter().all(|byte| *byte == 0) => None,
                Some((&[length, check, _], _)) if checksum(&length) != check => {
                    return Err(damaged());
                }
                Some((&[length, _, check], after)) => after
                    .split_at_checked(u32::from_le_bytes(length) as usize)
                    .map(|parts| (check, parts)),
                _ => None,
            };
            let Some((check, (entry, after))) = whole else {
                if is_first {
                    return Err(damaged());
                }
                this.is_torn = true;
                break;
            };
            let entry = (checksum(entry) == check).then(|| CheckpointEntry::decode(entry).ok());
            this.apply(entry.flatten().ok_or_else(damaged)?);
            (rest, is_first) = (after, false);
        }
        // A session may have come back after the clock was put back. Compaction must not change when it began.
        this.records
            .iter()
            .for_each(|record| begin_after(&mut this.sessions, record));
        Ok(this)
    }

    pub fn apply(&mut self, entry: CheckpointEntry) {
        self.config = entry.config.or(self.config.take());
        let mut stale = if entry.snapshot {
            std::mem::take(&mut self.sessions)
        } else {
            BTreeMap::new()
        };
        entry
            .remove
            .iter()
            .for_each(|id| drop(self.sessions.remove(id)));
        for session in entry.put {
            // New rules do not begin a new record.
            let old = stale
                .remove(&session.id)
                .or_else(|| self.sessions.remove(&session.id));
            self.sessions.insert(
                session.id.clone(),
                KeptSession {
                    began: old.map_or(session.began, |old| old.began),
                    ..session
                },
            );
        }
        for record in entry.closed {
            begin_after(&mut self.sessions, &record);
            self.records.push_back(record);
        }
        self.records
            .drain(..entry.delivered.min(self.records.len() as u64) as usize);
    }

    /// A whole file, to which [`frame`]s can be appended.
    pub fn encode(self) -> Vec<u8> {
        let (put, closed) = (self.sessions.into_values().collect(), self.records.into());
        [
            MAGIC,
            VERSION,
            &frame(&CheckpointEntry {
                config: self.config,
                put,
                closed,
                ..Default::default()
            }),
        ]
        .concat()
    }
}

fn begin_after(sessions: &mut BTreeMap<String, KeptSession>, record: &wire::UsageRecord) {
    if let Some(session) = sessions.get_mut(&record.session) {
        session.began = session.began.max(record.end);
    }
}

pub fn frame(entry: &CheckpointEntry) -> Vec<u8> {
    let entry = entry.encode_to_vec();
    let length = (entry.len() as u32).to_le_bytes();
    [&length, &checksum(&length), &checksum(&entry), &entry[..]].concat()
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(id: &str, slot: u32, began: i64) -> KeptSession {
        KeptSession {
            id: id.into(),
            rules: vec![10, 1, id.as_bytes()[0]],
            slot,
            began,
        }
    }

    fn history() -> [Vec<u8>; 3] {
        let config = Some(wire::Config {
            address: vec![192, 0, 2, 1],
            ..Default::default()
        });
        let record = |id: &str, end| wire::UsageRecord {
            id: id.into(),
            session: "b".into(),
            end,
            ..Default::default()
        };
        let sessions = [("a", kept("a", 0, 10)), ("b", kept("b", 1, 10))]
            .map(|(id, session)| (id.to_owned(), session))
            .into();
        [
            Checkpoint {
                config,
                sessions,
                ..Default::default()
            }
            .encode(),
            frame(&CheckpointEntry {
                closed: vec![record("1", 20), record("2", 30)],
                ..Default::default()
            }),
            frame(&CheckpointEntry {
                snapshot: true,
                put: vec![kept("b", 1, 40), kept("c", 0, 40)],
                delivered: 1,
                ..Default::default()
            }),
        ]
    }

    /// The file is never written anew: every release must read it.
    #[test]
    fn version_1_opens_whole_and_compacts_to_the_same() {
        let found = Checkpoint::parse(include_bytes!("../tests/checkpoint-1")).unwrap();
        assert_eq!(
            Vec::from_iter(found.sessions.values().cloned()),
            [kept("b", 1, 30), kept("c", 0, 40)]
        );
        assert_eq!((found.records.len(), &*found.records[0].id), (1, "2"));
        assert_eq!(found.config.as_ref().unwrap().address, [192, 0, 2, 1]);
        let compacted = Checkpoint::parse(&history().concat()).unwrap().encode();
        assert_eq!(Checkpoint::parse(&compacted), Ok(found));
    }

    #[test]
    fn any_changed_bit_is_noticed() {
        let whole = history().concat();
        for bit in 0..8 * whole.len() {
            let mut bytes = whole.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(Checkpoint::parse(&bytes).is_err(), "bit {bit}");
        }
    }

    #[test]
    fn only_a_change_may_be_cut_short() {
        let ([first, second, _], whole) = (history(), history().concat());
        assert!((0..first.len()).all(|length| Checkpoint::parse(&whole[..length]).is_err()));
        assert!(
            Checkpoint::parse(&[&first[..], &[0; 99]].concat())
                .unwrap()
                .is_torn
        );
        for length in first.len() + 1..first.len() + second.len() {
            assert_eq!(
                Checkpoint::parse(&whole[..length]),
                Ok(Checkpoint {
                    is_torn: true,
                    ..Checkpoint::parse(&first).unwrap()
                })
            );
        }
    }
}
