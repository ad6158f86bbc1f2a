//! Keeps the counters of open usage records in a mapped file, for a gateway without a fast path.
//!
//! A kill leaves the file whole, so the next process can go on counting. The file is an array of
//! slots, and only the checkpoint says which session has which slot.

use std::{
    fs::{self, File},
    num::NonZero,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use baton_gateway::layout::SessionCounters;
use nix::sys::mman::{MapFlags, ProtFlags, mmap};

use super::folder::FILE_MODE;

/// The start of the name under which the next process looks for the file. The boot ID follows.
///
/// A file from an earlier boot is never read: what a power cut has left in it may be older than
/// records that have been closed.
const PUBLISHED_PREFIX: &str = "counters-";
/// The name of this process's file until the checkpoint says which session has which slot.
const PARTIAL_FILE: &str = "counters.partial";

/// The places of the previous process's counter file, and of this one's.
pub struct CounterFile {
    folder: PathBuf,
    published_path: PathBuf,
    partial_path: PathBuf,
}

impl CounterFile {
    /// Works out the paths, and removes a file that an earlier process never published.
    pub fn new(folder: &Path) -> Self {
        let boot_id = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let partial_path = folder.join(PARTIAL_FILE);
        let _ = fs::remove_file(&partial_path);
        Self {
            folder: folder.to_owned(),
            published_path: folder.join(format!("{PUBLISHED_PREFIX}{}", boot_id.trim())),
            partial_path,
        }
    }

    /// Creates this process's file with a slot for each of `sessions`, and maps it for good.
    pub fn create(&self, sessions: u32) -> Result<&'static [SessionCounters]> {
        let file = File::options()
            .read(true)
            .write(true)
            .create_new(true)
            .mode(FILE_MODE)
            .open(&self.partial_path)?;
        let slots = sessions as usize;
        let length = NonZero::new(slots * size_of::<SessionCounters>()).context("no sessions")?;
        // On a full disk, a write to a hole in a mapped file would crash the process.
        nix::fcntl::posix_fallocate(&file, 0, length.get().try_into()?)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the mapping is new, page-aligned, as long as the slice, and never unmapped. The
        // counters are made of atomics alone, for which any bytes are valid.
        unsafe {
            let start = mmap(None, length, access, MapFlags::MAP_SHARED, &file, 0)?;
            Ok(std::slice::from_raw_parts(start.as_ptr().cast(), slots))
        }
    }

    /// Returns the contents of the previous process's file, and removes the files of every boot.
    pub fn take_inherited(&self) -> Vec<u8> {
        let inherited = fs::read(&self.published_path).unwrap_or_default();
        if let Ok(entries) = fs::read_dir(&self.folder) {
            for entry in entries.filter_map(Result::ok) {
                let name = entry.file_name();
                if name.to_string_lossy().starts_with(PUBLISHED_PREFIX) {
                    let _ = fs::remove_file(entry.path());
                }
            }
        }
        inherited
    }

    /// Gives this process's file, if it has one, the name that the next process looks for.
    pub fn publish(&self) {
        let _ = fs::rename(&self.partial_path, &self.published_path);
    }
}
