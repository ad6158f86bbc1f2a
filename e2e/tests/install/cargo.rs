use std::{fs, path::PathBuf, process::Command};

use anyhow::Result;
use baton_e2e::{process::run, source};

/// Beside Kubernetes' programs: built alone, each package needs its dependencies compiled anew.
fn cache() -> PathBuf {
    let folder = |variable| std::env::var_os(variable).map(PathBuf::from);
    let shared = folder("XDG_CACHE_HOME").or(folder("HOME").map(|home| home.join(".cache")));
    folder("BATON_CACHE").unwrap_or(shared.unwrap_or(source("target")).join("baton"))
}

/// It installs the last commit, not the working tree.
#[test]
fn cargo_installs_the_programs_from_a_clone() -> Result<()> {
    // Cargo keeps a copy for each URL, so the clone's is always the same.
    let (clone, root) = (source("target/install/clone"), tempfile::tempdir()?);
    let _ = fs::remove_dir_all(&clone);
    run(
        Command::new("git")
            .args(["clone", "--quiet"])
            .arg(source(".git"))
            .arg(&clone),
        "",
    )?;
    // Only the dependencies are kept: Cargo would take Baton's crates from an earlier commit for current.
    let build = cache().join("install");
    for folder in [".fingerprint", "build", "deps", "incremental"] {
        let entries = fs::read_dir(build.join("debug").join(folder))
            .into_iter()
            .flatten()
            .flatten();
        for entry in entries.filter(|entry| entry.file_name().to_string_lossy().contains("baton")) {
            fs::remove_dir_all(entry.path()).or_else(|_| fs::remove_file(entry.path()))?;
        }
    }
    let programs = ["baton-operator", "baton-gateway", "kubectl-baton"];
    let mut install = Command::new("nice");
    install.args(["-n19", env!("CARGO")]);
    install
        .current_dir(&root)
        .args(["install", "--locked", "--debug", "--root", "."])
        .args(programs);
    install.arg(format!("--git=file://{}", clone.display()));
    run(install.arg("--target-dir").arg(build), "")?;
    fs::remove_dir_all(clone)?;
    for program in programs {
        let version = run(
            Command::new(root.path().join("bin").join(program))
                .current_dir(&root)
                .arg("--version"),
            "",
        )?;
        assert_eq!(
            version.trim(),
            format!("{program} {}", env!("CARGO_PKG_VERSION"))
        );
    }
    Ok(())
}
