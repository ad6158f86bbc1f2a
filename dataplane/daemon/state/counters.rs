//! Without a fast path, open usage records are counted in a mapped file, which a kill leaves whole.

use std::{
    fs::{self, File},
    num::NonZero,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use baton_gateway::pipeline::Accounts;
use nix::sys::mman::{MapFlags, ProtFlags, mmap};

const PREFIX: &str = "counters-";

pub struct Counters {
    folder: PathBuf,
    /// Named after this boot: what a power cut has left may be older than records that were closed.
    path: PathBuf,
    /// This process's file, until the checkpoint says what its slots are.
    fresh: PathBuf,
}

impl Counters {
    pub fn new(folder: &Path) -> Self {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let (path, fresh) = (
            folder.join(format!("{PREFIX}{}", boot.trim())),
            folder.join("counters.partial"),
        );
        let _ = fs::remove_file(&fresh);
        Self {
            folder: folder.to_owned(),
            path,
            fresh,
        }
    }

    pub fn create(&self, sessions: u32) -> Result<&'static [Accounts]> {
        let file = File::options()
            .read(true)
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&self.fresh)?;
        let length =
            NonZero::new(sessions as usize * size_of::<Accounts>()).context("no sessions")?;
        // A write to a hole on a full disk would be a crash.
        nix::fcntl::posix_fallocate(&file, 0, length.get().try_into()?)?;
        // SAFETY: the mapping is new, page-aligned, as long as the slice, and never unmapped. Accounts are atomics alone.
        unsafe {
            let start = mmap(
                None,
                length,
                ProtFlags::PROT_READ | ProtFlags::PROT_WRITE,
                MapFlags::MAP_SHARED,
                &file,
                0,
            )?;
            Ok(std::slice::from_raw_parts(
                start.as_ptr().cast(),
                sessions as usize,
            ))
        }
    }

    /// Reads and removes what earlier processes have left.
    pub fn take_inherited(&self) -> Vec<u8> {
        let inherited = fs::read(&self.path).unwrap_or_default();
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        entries
            .filter(|entry| entry.file_name().to_string_lossy().starts_with(PREFIX))
            .for_each(|entry| drop(fs::remove_file(entry.path())));
        inherited
    }

    pub fn admit_heir(&self) {
        let _ = fs::rename(&self.fresh, &self.path);
    }
}
