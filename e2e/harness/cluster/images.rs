//! Image archives with the Dockerfile's layout, made with no registry and no container engine.

use std::{fs, path::Path, process::Command};

use anyhow::Result;
use serde_json::json;

use crate::{process::run, program, source};

/// What holds a pod's namespaces open.
pub const SANDBOX: &str = "baton-sandbox:test";

pub fn build(folder: &Path, tags: fn(&str) -> &[&str]) -> Result<()> {
    for name in ["baton-operator", "baton-gateway", "baton-simulator"] {
        let tags = Vec::from_iter(tags(name).iter().map(|tag| format!("{name}:{tag}")));
        archive(
            &folder.join(name),
            &program(name)?,
            &[&format!("/usr/bin/{name}")],
            &tags,
        )?;
    }
    archive(
        &folder.join("sandbox"),
        Path::new("sleep"),
        &["/usr/bin/sleep", "infinity"],
        &[SANDBOX.into()],
    )
}

fn archive(work: &Path, program: &Path, entrypoint: &[&str], tags: &[String]) -> Result<()> {
    let tar = |arguments: &str| {
        run(
            Command::new("tar")
                .current_dir(work)
                .args(arguments.split(' ')),
            "",
        )
    };
    run(
        Command::new(source("e2e/rootfs.sh"))
            .arg(work.join("root"))
            .arg(program),
        "",
    )?;
    tar("-cf layer.tar -C root .")?;
    let digest = ring::digest::digest(&ring::digest::SHA256, &fs::read(work.join("layer.tar"))?);
    let digest: String = digest
        .as_ref()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    let config = json!({
        "os": "linux",
        "architecture": if cfg!(target_arch = "aarch64") { "arm64" } else { "amd64" },
        "config": {"Entrypoint": entrypoint, "Env": ["PATH=/usr/bin"]},
        "rootfs": {"type": "layers", "diff_ids": [format!("sha256:{digest}")]},
    });
    fs::write(work.join("config.json"), config.to_string())?;
    let manifest = json!([{"Config": "config.json", "RepoTags": tags, "Layers": ["layer.tar"]}]);
    fs::write(work.join("manifest.json"), manifest.to_string())?;
    tar("-cf image.tar manifest.json config.json layer.tar")?;
    fs::rename(work.join("image.tar"), work.with_extension("tar"))?;
    Ok(fs::remove_dir_all(work)?)
}
