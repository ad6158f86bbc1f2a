//! Baton's lab and test cluster, and the traffic that tests send through them. All of it lives in
//! network namespaces with no route out, and needs root.

pub mod apiserver;
pub mod browser;
pub mod capture;
pub mod cluster;
pub mod fake_gateway;
pub mod ggsn;
pub mod handover_load;
pub mod lab;
pub mod network;
pub mod plugin;
mod port_forward;
pub mod process;
pub mod s11;
mod servers;
pub mod soak;
pub mod testbed;
pub mod traffic;

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
pub use baton_simulator::{mobility::WAIT_TIMEOUT, netns::Netns, web};

/// A path in the checkout.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .unwrap_or(Path::new(".."))
        .join(path)
}

/// One of Baton's programs, from the same build as this one.
pub fn program(name: &str) -> Result<PathBuf> {
    let this = std::env::current_exe()?;
    let found = this
        .ancestors()
        .skip(1)
        .take(2)
        .map(|folder| folder.join(name))
        .find(|path| path.is_file());
    found.with_context(|| format!("{name} is not built: run `cargo build --workspace`"))
}

/// One of Kubernetes' programs.
pub fn tool(name: &str) -> Result<PathBuf> {
    let path = source("target/lab/bin").join(name);
    anyhow::ensure!(
        path.exists(),
        "{name} is missing: run `e2e/tools/build.sh {name}`"
    );
    Ok(path)
}

/// The value of the series whose name and labels end like this, in a page of metrics.
pub fn sample(page: &str, series: &str) -> Result<u64> {
    let mut samples = page
        .lines()
        .filter(|line| !line.starts_with('#'))
        .filter_map(|line| line.rsplit_once(' '));
    Ok(samples
        .find(|(name, _)| name.ends_with(series))
        .with_context(|| format!("there is no {series}"))?
        .1
        .parse::<f64>()? as u64)
}

/// Waits until `check` passes. Its last error says why it never did.
pub fn eventually<T>(mut check: impl FnMut() -> Result<T>) -> Result<T> {
    let (began, mut pause) = (Instant::now(), Duration::from_millis(10));
    loop {
        match check() {
            Err(_) if began.elapsed() < WAIT_TIMEOUT => std::thread::sleep(pause),
            outcome => return outcome.with_context(|| format!("still so after {WAIT_TIMEOUT:?}")),
        }
        pause = Duration::from_millis(250).min(pause * 2);
    }
}

pub fn wait_for(mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    eventually(|| holds()?.then_some(()).context("a condition does not hold"))
}
