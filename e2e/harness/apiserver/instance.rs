//! The name and the folder that keep one lab, cluster or testbed apart from all others.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU32, Ordering},
};

use crate::{Netns, cluster::cgroups, network, source};

/// The start of a temporary instance's name. A process ID, an `n` and a serial number follow.
const TEMPORARY_PREFIX: &str = "batontest";

/// The identity of one lab, cluster or testbed.
#[derive(Clone)]
pub struct Instance {
    /// The start of the names of its network namespaces.
    pub name: String,
    /// The folder for its kubeconfig, logs and scratch files.
    pub folder: PathBuf,
}

impl Instance {
    /// A temporary instance whose folder is named after the running test.
    pub fn for_test() -> Self {
        let thread = std::thread::current();
        let test = thread.name().unwrap_or("unnamed");
        Self::temporary(&test.replace("::", "-"))
    }

    /// An instance with a name that no other has.
    ///
    /// Its logs stay in `target/runs/<purpose>` until the next run with that purpose.
    pub fn temporary(purpose: &str) -> Self {
        static NEXT_SERIAL: AtomicU32 = AtomicU32::new(0);

        remove_abandoned_instances();
        let folder = source("target/runs").join(purpose);
        let _ = fs::remove_dir_all(&folder);
        let serial = NEXT_SERIAL.fetch_add(1, Ordering::Relaxed);
        let name = format!("{TEMPORARY_PREFIX}{}n{serial}", std::process::id());
        Self { name, folder }
    }

    /// The path of a program's log.
    pub fn log(&self, name: &str) -> PathBuf {
        self.folder.join(format!("logs/{name}.log"))
    }

    /// The path of the administrator's kubeconfig, which works in the host `core`.
    pub(crate) fn kubeconfig(&self) -> PathBuf {
        self.folder.join("kubeconfig")
    }

    /// Whether [`Self::temporary`] made this instance.
    pub(super) fn is_temporary(&self) -> bool {
        self.name.starts_with(TEMPORARY_PREFIX)
    }

    /// Makes a folder inside the instance's own, which is removed when the result is dropped.
    pub(super) fn scratch_folder(&self) -> std::io::Result<tempfile::TempDir> {
        tempfile::Builder::new()
            .prefix("scratch")
            .tempdir_in(&self.folder)
    }
}

/// Removes the namespaces and control groups that interrupted runs have left behind.
fn remove_abandoned_instances() {
    for netns in Netns::all() {
        let instance_name = netns.0.split('-').next().unwrap_or_default();
        if let Some(suffix) = instance_name.strip_prefix(TEMPORARY_PREFIX)
            && let Some((process_id, _serial)) = suffix.split_once('n')
            && !Path::new("/proc").join(process_id).exists()
        {
            network::remove_namespaces(instance_name);
            cgroups::remove_leftovers(instance_name);
        }
    }
}
