//! A control group for a node, in each hierarchy.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

use crate::eventually;

const ROOT: &str = "/sys/fs/cgroup";

/// Removed, with all that the node made below them, when this is dropped.
pub struct Cgroups(pub Vec<PathBuf>);

impl Cgroups {
    pub fn create(name: &str) -> Result<Self> {
        let mut groups = Self(Vec::new());
        for parent in parents()? {
            let group = parent.join(name);
            fs::create_dir(&group).with_context(|| format!("making {}", group.display()))?;
            groups.0.push(group.clone());
            for file in ["cpuset.cpus", "cpuset.mems"]
                .into_iter()
                .filter(|file| parent.join(file).exists())
            {
                fs::write(group.join(file), fs::read(parent.join(file))?)?;
            }
        }
        Ok(groups)
    }
}

impl Drop for Cgroups {
    fn drop(&mut self) {
        // The node's processes take a moment to die.
        for group in &self.0 {
            let _ = eventually(|| Ok(remove(group)?))
                .inspect_err(|error| eprintln!("{}: {error:#}", group.display()));
        }
    }
}

/// Removes what an interrupted cluster of this name has left.
pub fn sweep(name: &str) {
    let groups = parents()
        .into_iter()
        .flatten()
        .flat_map(|parent| super::NODES.map(|node| parent.join(format!("{name}-{node}"))));
    drop(Cgroups(groups.filter(|group| group.exists()).collect()));
}

/// In version 1, this process's own groups, so that pods stay inside its limits. Version 2 lets
/// only the root hand controllers down while it holds processes.
fn parents() -> Result<Vec<PathBuf>> {
    if Path::new(ROOT).join("cgroup.controllers").exists() {
        return Ok(vec![ROOT.into()]);
    }
    let own = fs::read_to_string("/proc/self/cgroup")?;
    let parent = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
        let hierarchy = if controllers.is_empty() {
            "unified"
        } else {
            controllers.trim_start_matches("name=")
        };
        Some(Path::new(ROOT).join(hierarchy).join(path)).filter(|path| path.exists())
    };
    Ok(own.lines().filter_map(parent).collect())
}

fn remove(group: &Path) -> std::io::Result<()> {
    for entry in fs::read_dir(group)? {
        let path = entry?.path();
        if path.is_dir() {
            remove(&path)?;
        }
    }
    fs::remove_dir(group)
}
