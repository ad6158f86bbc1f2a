//! A control group for a cluster's node, in each cgroup hierarchy.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

use super::NODES;
use crate::eventually;

/// The folder where the cgroup hierarchies are mounted.
const CGROUP_ROOT: &str = "/sys/fs/cgroup";

/// The folders of a node's groups. Dropping this removes them, with all groups below them.
pub struct Cgroups(pub Vec<PathBuf>);

impl Cgroups {
    /// Creates a group of this name in each hierarchy.
    pub fn create(name: &str) -> Result<Self> {
        let mut groups = Self(Vec::new());
        for parent in parent_groups()? {
            let group = parent.join(name);
            fs::create_dir(&group).with_context(|| format!("making {}", group.display()))?;
            groups.0.push(group.clone());
            // In version 1, a cpuset takes no process until it has processors and memory.
            for file in ["cpuset.cpus", "cpuset.mems"] {
                if parent.join(file).exists() {
                    fs::write(group.join(file), fs::read(parent.join(file))?)?;
                }
            }
        }
        Ok(groups)
    }
}

impl Drop for Cgroups {
    fn drop(&mut self) {
        for group in &self.0 {
            // The node's processes take a moment to die, and a group cannot go before they have.
            if let Err(error) = eventually(|| Ok(remove_group(group)?)) {
                eprintln!("{}: {error:#}", group.display());
            }
        }
    }
}

/// Removes the groups that an interrupted cluster of this name has left.
pub fn remove_leftovers(cluster: &str) {
    let mut leftovers = Vec::new();
    for parent in parent_groups().unwrap_or_default() {
        for node in NODES {
            let group = parent.join(format!("{cluster}-{node}"));
            if group.exists() {
                leftovers.push(group);
            }
        }
    }
    drop(Cgroups(leftovers));
}

/// The groups below which a node's groups are made, one for each hierarchy.
///
/// In cgroup version 1 these are this process's own groups, so that pods stay inside its limits. In
/// version 2 it is the root, since no other group may hand controllers down while it has processes.
fn parent_groups() -> Result<Vec<PathBuf>> {
    let is_version_2 = Path::new(CGROUP_ROOT).join("cgroup.controllers").exists();
    if is_version_2 {
        return Ok(vec![CGROUP_ROOT.into()]);
    }
    let memberships = fs::read_to_string("/proc/self/cgroup")?;
    let groups = memberships.lines().filter_map(group_folder);
    Ok(groups.filter(|group| group.exists()).collect())
}

/// The folder of the group in a line of `/proc/self/cgroup`, such as `4:cpu,cpuacct:/some/group`.
fn group_folder(line: &str) -> Option<PathBuf> {
    let (_hierarchy_id, rest) = line.split_once(':')?;
    let (controllers, group) = rest.split_once(":/")?;
    let hierarchy = if controllers.is_empty() {
        "unified"
    } else {
        controllers.trim_start_matches("name=")
    };
    Some(Path::new(CGROUP_ROOT).join(hierarchy).join(group))
}

/// Removes a group, after the groups below it. A group's files cannot be removed, and need not be.
fn remove_group(group: &Path) -> std::io::Result<()> {
    for entry in fs::read_dir(group)? {
        let path = entry?.path();
        if path.is_dir() {
            remove_group(&path)?;
        }
    }
    fs::remove_dir(group)
}
