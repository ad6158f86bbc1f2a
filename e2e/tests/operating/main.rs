//! What operators use: `kubectl baton`, the map, metrics and the manual. None of it depends on the engine.

mod manual;
mod map;
mod monitoring;
mod verbs;

use anyhow::{Context, Result};
use baton_e2e::{
    eventually,
    lab::{INTERNET, Lab, Options},
    plugin::PluginOutput,
    process::{Process, run},
    source, tool, wait_for,
};
use serde_json::{Value, json};

fn campus() -> Result<Lab> {
    Lab::campus(Options {
        operator_flags: &["--grace=1s"],
        ..Options::default()
    })
}

/// The chart, rendered for the namespace `default`.
fn chart(arguments: &str) -> Result<String> {
    let mut helm = std::process::Command::new(tool("helm")?);
    run(
        helm.args(["template", "-n", "default"])
            .arg(source("charts/baton"))
            .args(arguments.split(' ')),
        "",
    )
}
