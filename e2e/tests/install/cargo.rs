//! Installs Baton's programs with `cargo install`.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::Result;
use baton_e2e::{process::run, source};

/// The packages to install. Each has a program of the same name.
const PROGRAMS: [&str; 3] = ["baton-operator", "baton-gateway", "kubectl-baton"];

/// This installs the last commit, not the working tree.
#[test]
fn cargo_installs_the_programs_from_a_clone() -> Result<()> {
    let root = tempfile::tempdir()?;
    let clone = clone_repository()?;
    // Built alone, each package needs its dependencies compiled anew, so those are cached.
    let target_dir = cache_folder().join("install");
    remove_baton_artifacts(&target_dir)?;

    let mut install = Command::new("nice");
    install.args(["-n19", env!("CARGO")]);
    install.current_dir(&root);
    install.args(["install", "--locked", "--debug", "--root", "."]);
    install.args(PROGRAMS);
    install.arg(format!("--git=file://{}", clone.display()));
    install.arg("--target-dir").arg(target_dir);
    run(&mut install, "")?;
    fs::remove_dir_all(clone)?;

    for program in PROGRAMS {
        let mut command = Command::new(root.path().join("bin").join(program));
        let version = run(command.current_dir(&root).arg("--version"), "")?;
        assert_eq!(
            version.trim(),
            format!("{program} {}", env!("CARGO_PKG_VERSION"))
        );
    }
    Ok(())
}

/// Makes a fresh clone of the repository, and returns its path.
///
/// The path is always the same, because Cargo keeps a copy for each URL that it installs from.
fn clone_repository() -> Result<PathBuf> {
    let clone = source("target/install/clone");
    let _ = fs::remove_dir_all(&clone);
    let mut git = Command::new("git");
    git.args(["clone", "--quiet"]);
    git.arg(source(".git")).arg(&clone);
    run(&mut git, "")?;
    Ok(clone)
}

/// Baton's cache folder, which also holds Kubernetes' programs.
fn cache_folder() -> PathBuf {
    if let Some(folder) = env::var_os("BATON_CACHE") {
        return folder.into();
    }
    let parent = if let Some(cache_home) = env::var_os("XDG_CACHE_HOME") {
        PathBuf::from(cache_home)
    } else if let Some(home) = env::var_os("HOME") {
        Path::new(&home).join(".cache")
    } else {
        source("target")
    };
    parent.join("baton")
}

/// Removes Baton's own crates from a target folder, and keeps their dependencies.
///
/// Cargo would otherwise take the crates of an earlier commit to be up to date.
fn remove_baton_artifacts(target_dir: &Path) -> Result<()> {
    for folder in [".fingerprint", "build", "deps", "incremental"] {
        let Ok(entries) = fs::read_dir(target_dir.join("debug").join(folder)) else {
            continue;
        };
        for entry in entries.flatten() {
            if entry.file_name().to_string_lossy().contains("baton") {
                let path = entry.path();
                fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path))?;
            }
        }
    }
    Ok(())
}
