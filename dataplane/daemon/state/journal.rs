//! Keeping the checkpoint current. A change is appended before it is acknowledged, and left to the
//! kernel to write out: that survives a kill, and a power cut loses at most the last few.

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

/// The file is compacted when it is this much more than twice what it was.
const SLACK_BYTES: u64 = 1 << 20;

pub struct Journal {
    path: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
enum State {
    #[default]
    Closed,
    Open {
        file: File,
        length: u64,
        compact_at: u64,
    },
    Failed(String),
}

impl Journal {
    pub fn new(folder: &Path) -> Arc<Self> {
        Arc::new(Self {
            path: folder.join(super::CHECKPOINT),
            state: Mutex::default(),
        })
    }

    /// Replaces the file.
    pub fn begin(&self, checkpoint: Checkpoint) {
        let result = self
            .draft("partial", checkpoint)
            .and_then(|file| self.install("partial", file));
        self.settle(&mut self.lock(), result);
    }

    pub fn append(self: &Arc<Self>, entry: &CheckpointEntry) {
        let mut state = self.lock();
        let State::Open {
            file,
            length,
            compact_at,
        } = &mut *state
        else {
            return;
        };
        let bytes = frame(entry);
        *length += bytes.len() as u64;
        if let Err(error) = file.write_all(&bytes) {
            self.settle(&mut state, Err(error.into()));
        } else if *length > *compact_at {
            let (this, up_to) = (self.clone(), *length);
            *compact_at = u64::MAX;
            tokio::task::spawn_blocking(move || {
                if let Err(error) = this.compact(up_to) {
                    this.settle(&mut this.lock(), Err(error));
                }
                baton_service::heap::trim();
            });
        }
    }

    pub fn is_open(&self) -> bool {
        matches!(*self.lock(), State::Open { .. })
    }

    pub fn warning(&self) -> Option<String> {
        if let State::Failed(warning) = &*self.lock() {
            Some(warning.clone())
        } else {
            None
        }
    }

    fn compact(&self, up_to: u64) -> Result<()> {
        let (mut old, mut bytes) = (File::open(&self.path)?, vec![0; up_to.try_into()?]);
        old.read_exact(&mut bytes)?;
        let checkpoint = Checkpoint::parse(&std::mem::take(&mut bytes))?;
        let mut new = self.draft("compacted", checkpoint)?;
        let mut state = self.lock();
        if let State::Open {
            compact_at: u64::MAX,
            ..
        } = *state
        {
            std::io::copy(&mut old, &mut new)?;
            *state = self.install("compacted", new)?;
        }
        Ok(())
    }

    fn draft(&self, extension: &str, checkpoint: Checkpoint) -> Result<File> {
        let mut file = File::options()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(self.path.with_extension(extension))?;
        file.write_all(&checkpoint.encode())
            .and_then(|()| file.sync_data())?;
        Ok(file)
    }

    fn install(&self, extension: &str, mut file: File) -> Result<State> {
        fs::rename(self.path.with_extension(extension), &self.path)?;
        let length = file.seek(SeekFrom::End(0))?;
        Ok(State::Open {
            file,
            length,
            compact_at: 2 * length + SLACK_BYTES,
        })
    }

    fn settle(&self, state: &mut State, result: Result<State>) {
        *state = result.unwrap_or_else(|error| {
            // Stale rules would be worse than none.
            let _ = fs::remove_file(&self.path);
            let warning = format!(
                "keeps no checkpoint in {} (--state-dir): {error:#}",
                self.path.display()
            );
            tracing::warn!("{warning}");
            State::Failed(warning)
        });
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
