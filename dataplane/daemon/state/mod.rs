//! The folder in which a gateway leaves what the next process needs.

mod counters;
mod journal;

use std::{
    fs::{self, File},
    io::ErrorKind,
    path::Path,
    time::SystemTime,
};

use anyhow::{Context, Result, bail};
use baton_gateway::checkpoint::Checkpoint;
pub use counters::Counters;
pub use journal::Journal;

const CHECKPOINT: &str = "checkpoint";

/// Keeps a second gateway out for as long as the result lives. A folder that cannot be written is no error here.
pub fn lock(folder: &Path) -> Result<Option<File>> {
    let Ok(handle) = fs::create_dir_all(folder).and_then(|()| File::open(folder)) else {
        return Ok(None);
    };
    if let Err(fs::TryLockError::WouldBlock) = handle.try_lock() {
        bail!(
            "another gateway keeps its state in {} (--state-dir)",
            folder.display()
        );
    }
    Ok(Some(handle))
}

pub fn read(folder: &Path) -> Result<Checkpoint> {
    let path = folder.join(CHECKPOINT);
    let parsed = match fs::read(&path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(Checkpoint::default());
        }
        bytes => bytes
            .map_err(anyhow::Error::from)
            .and_then(|bytes| Ok(Checkpoint::parse(&bytes)?)),
    };
    parsed.with_context(|| format!("ignored its checkpoint {}", path.display()))
}

/// In milliseconds since 1970.
pub fn time_of_day() -> i64 {
    SystemTime::now()
        .duration_since(SystemTime::UNIX_EPOCH)
        .unwrap_or_default()
        .as_millis() as i64
}
