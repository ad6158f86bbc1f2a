//! Finds the checkout's files, Baton's programs and Kubernetes' programs.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

/// The absolute form of a path that is relative to the root of the checkout.
pub fn source(path: &str) -> PathBuf {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    let checkout = package.parent().unwrap_or(Path::new(".."));
    checkout.join(path)
}

/// The path of one of Baton's programs, from the same build as the running one.
pub fn program(name: &str) -> Result<PathBuf> {
    // Cargo puts a program beside the others, and a test one folder further down.
    let running = std::env::current_exe()?;
    let folders = running.ancestors().skip(1).take(2);
    folders
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())
        .with_context(|| format!("{name} is not built: run `cargo build --workspace`"))
}

/// The path of one of the programs that `e2e/tools/build.sh` provides, such as `kubectl`.
pub fn tool(name: &str) -> Result<PathBuf> {
    let path = tools_folder().join(name);
    ensure!(
        path.exists(),
        "{name} is missing: run `e2e/tools/build.sh {name}`"
    );
    Ok(path)
}

/// The folder into which `e2e/tools/build.sh` links its programs.
pub(crate) fn tools_folder() -> PathBuf {
    source("target/lab/bin")
}
