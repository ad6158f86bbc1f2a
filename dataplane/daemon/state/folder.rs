//! Locks the state folder, and reads the checkpoint in it.

use std::{
    fs::{self, File, TryLockError},
    io::ErrorKind,
    path::Path,
};

use anyhow::{Context, Result, bail};
use baton_gateway::checkpoint::Checkpoint;

/// The name of the checkpoint's file.
pub const CHECKPOINT_FILE: &str = "checkpoint";
/// The permissions of every file in the folder: only its owner may read and write it.
pub const FILE_MODE: u32 = 0o600;

/// Locks the folder against a second gateway, for as long as the result lives.
///
/// A folder that cannot be created or opened is no error here: the journal reports it.
pub fn lock_folder(folder: &Path) -> Result<Option<File>> {
    let Ok(handle) = fs::create_dir_all(folder).and_then(|()| File::open(folder)) else {
        return Ok(None);
    };
    if let Err(TryLockError::WouldBlock) = handle.try_lock() {
        bail!(
            "another gateway keeps its state in {} (--state-dir)",
            folder.display()
        );
    }
    Ok(Some(handle))
}

/// Reads the checkpoint in a folder. A missing one counts as empty.
pub fn read_checkpoint(folder: &Path) -> Result<Checkpoint> {
    let path = folder.join(CHECKPOINT_FILE);
    parse_file(&path).with_context(|| format!("ignored its checkpoint {}", path.display()))
}

/// Parses a checkpoint's file, if there is one.
fn parse_file(path: &Path) -> Result<Checkpoint> {
    match fs::read(path) {
        Ok(bytes) => Ok(Checkpoint::parse(&bytes)?),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(Checkpoint::default())
        }
        Err(error) => Err(error.into()),
    }
}
