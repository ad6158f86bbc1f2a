//! Keeps the checkpoint's file current, by appending each change to it.
//!
//! A change is appended before it is acknowledged, and left to the kernel to write out. That
//! survives a kill, and a power cut loses at most the last few changes.
//!
//! A file that has grown too long is compacted on a blocking thread, while appends go on. The
//! thread folds the entries so far into a new file. Then, under the lock, it copies over what has
//! been appended meanwhile and renames the new file into place.

use std::{
    fs::{self, File},
    io::{Read, Seek, SeekFrom, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use anyhow::Result;
use baton_gateway::checkpoint::{Checkpoint, frame};
use baton_proto::CheckpointEntry;

use super::folder::{CHECKPOINT_FILE, FILE_MODE};

/// The name of a new checkpoint while it is being written.
const PARTIAL_FILE: &str = "checkpoint.partial";
/// The name of a compacted checkpoint while it is being written.
const COMPACTED_FILE: &str = "checkpoint.compacted";
/// How far the file may grow past twice its first length before it is compacted.
const COMPACTION_SLACK_BYTES: u64 = 1 << 20;

/// The writer of the checkpoint's file.
pub struct Journal {
    /// The path of the checkpoint.
    path: PathBuf,
    state: Mutex<State>,
}

/// Whether the journal has a file to append to.
enum State {
    /// No checkpoint has been written yet, so the file is still the previous process's.
    NotStarted,
    Open(OpenFile),
    /// Writing failed, and the file has been removed.
    Failed {
        warning: String,
    },
}

/// The checkpoint's file, open at its end.
struct OpenFile {
    file: File,
    length: u64,
    /// The length past which the file is compacted.
    compaction_threshold: u64,
    is_compacting: bool,
}

impl Journal {
    pub fn new(folder: &Path) -> Arc<Self> {
        Arc::new(Self {
            path: folder.join(CHECKPOINT_FILE),
            state: Mutex::new(State::NotStarted),
        })
    }

    /// Replaces the file with `checkpoint`, and opens it for appending.
    pub fn start(&self, checkpoint: Checkpoint) {
        let draft_path = self.path.with_file_name(PARTIAL_FILE);
        let installed =
            write_draft(&draft_path, checkpoint).and_then(|draft| self.install(&draft_path, draft));
        let mut state = self.lock();
        match installed {
            Ok(file) => *state = State::Open(file),
            Err(error) => self.fail(&mut state, error),
        }
    }

    /// Appends a change if the file is open, and begins a compaction when one is due.
    pub fn append(self: &Arc<Self>, entry: &CheckpointEntry) {
        let mut state = self.lock();
        let State::Open(open) = &mut *state else {
            return;
        };
        let bytes = frame(entry);
        open.length += bytes.len() as u64;
        if let Err(error) = open.file.write_all(&bytes) {
            self.fail(&mut state, error.into());
            return;
        }
        if open.length > open.compaction_threshold && !open.is_compacting {
            open.is_compacting = true;
            self.spawn_compaction(open.length);
        }
    }

    /// Whether changes are being written.
    pub fn is_open(&self) -> bool {
        matches!(*self.lock(), State::Open(_))
    }

    /// Returns why no checkpoint is kept, if writing has failed.
    pub fn warning(&self) -> Option<String> {
        match &*self.lock() {
            State::Failed { warning } => Some(warning.clone()),
            State::NotStarted | State::Open(_) => None,
        }
    }

    /// Runs [`Self::compact`] on a blocking thread.
    fn spawn_compaction(self: &Arc<Self>, length: u64) {
        let journal = self.clone();
        tokio::task::spawn_blocking(move || {
            if let Err(error) = journal.compact(length) {
                journal.fail(&mut journal.lock(), error);
            }
            baton_service::heap::trim();
        });
    }

    /// Replaces the file with one in which the first `length` bytes are folded into one entry.
    fn compact(&self, length: u64) -> Result<()> {
        let mut old_file = File::open(&self.path)?;
        let checkpoint = {
            let mut bytes = vec![0; length.try_into()?];
            old_file.read_exact(&mut bytes)?;
            Checkpoint::parse(&bytes)?
        };
        let draft_path = self.path.with_file_name(COMPACTED_FILE);
        let mut draft = write_draft(&draft_path, checkpoint)?;

        let mut state = self.lock();
        // Meanwhile the journal may have failed, or started again with another file.
        if matches!(&*state, State::Open(open) if open.is_compacting) {
            std::io::copy(&mut old_file, &mut draft)?;
            *state = State::Open(self.install(&draft_path, draft)?);
        }
        Ok(())
    }

    /// Renames a finished draft to be the checkpoint.
    fn install(&self, draft_path: &Path, mut file: File) -> Result<OpenFile> {
        fs::rename(draft_path, &self.path)?;
        let length = file.seek(SeekFrom::End(0))?;
        Ok(OpenFile {
            file,
            length,
            compaction_threshold: 2 * length + COMPACTION_SLACK_BYTES,
            is_compacting: false,
        })
    }

    /// Stops writing, and removes the checkpoint: stale rules would be worse than none.
    fn fail(&self, state: &mut State, error: anyhow::Error) {
        let _ = fs::remove_file(&self.path);
        let warning = format!(
            "keeps no checkpoint in {} (--state-dir): {error:#}",
            self.path.display()
        );
        tracing::warn!("{warning}");
        *state = State::Failed { warning };
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Writes a whole checkpoint to a temporary file, and waits until it is on the disk.
fn write_draft(path: &Path, checkpoint: Checkpoint) -> Result<File> {
    let mut file = File::options()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(FILE_MODE)
        .open(path)?;
    file.write_all(&checkpoint.encode())?;
    file.sync_data()?;
    Ok(file)
}
