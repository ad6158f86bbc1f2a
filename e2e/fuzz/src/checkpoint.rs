//! The target for the parser of a gateway's checkpoint file.

use baton_gateway::checkpoint::{Checkpoint, frame};
use baton_proto::{CheckpointEntry, Encoding};

use crate::steps;

/// Checks that compacting a checkpoint does not change what it holds.
///
/// The input is tried as a whole file. Since no mutation would find the right checksums, each of
/// its steps is also tried as an entry of a file that is framed correctly.
pub fn checkpoint(input: &[u8]) {
    let mut framed = Checkpoint::default().encode();
    for step in steps::parse(input) {
        if let Ok(entry) = CheckpointEntry::decode(step.bytes) {
            framed.extend(frame(&entry));
        }
    }
    check_compaction(input);
    check_compaction(&framed);
}

/// Asserts that a file, if it parses, is written out as one that parses to the same.
fn check_compaction(file: &[u8]) {
    let Ok(original) = Checkpoint::parse(file) else {
        return;
    };
    let compacted = original.encode();
    let mut expected = Checkpoint::parse(file).expect("the file parsed before");
    // Compaction leaves out a last entry that was cut short.
    expected.is_torn = false;
    assert_eq!(Checkpoint::parse(&compacted), Ok(expected));
}
