//! Builds image archives with the Dockerfile's layout, without a registry or a container engine.

use std::{fs, path::Path, process::Command};

use anyhow::Result;
use ring::digest::{SHA256, digest};
use serde_json::json;

use crate::{process::run, program, source};

/// The image of the container that holds a pod's namespaces open.
pub const SANDBOX_IMAGE: &str = "baton-sandbox:test";

/// The processor architecture, as images name it.
const ARCHITECTURE: &str = if cfg!(target_arch = "aarch64") {
    "arm64"
} else {
    "amd64"
};

/// Writes an archive of each of Baton's images, and of the sandbox, to a folder.
///
/// `tags` gives the tags for each image's name.
pub fn build(folder: &Path, tags: fn(&str) -> &[&str]) -> Result<()> {
    for name in ["baton-operator", "baton-gateway", "baton-simulator"] {
        let references: Vec<String> = tags(name)
            .iter()
            .map(|tag| format!("{name}:{tag}"))
            .collect();
        build_archive(
            &folder.join(name),
            &program(name)?,
            &[&format!("/usr/bin/{name}")],
            &references,
        )?;
    }
    build_archive(
        &folder.join("sandbox"),
        Path::new("sleep"),
        &["/usr/bin/sleep", "infinity"],
        &[SANDBOX_IMAGE.into()],
    )
}

/// Builds `<work_folder>.tar`: an image of one layer, in the format of `docker save`.
fn build_archive(
    work_folder: &Path,
    program: &Path,
    entrypoint: &[&str],
    references: &[String],
) -> Result<()> {
    let mut lay_out_files = Command::new(source("e2e/rootfs.sh"));
    lay_out_files.arg(work_folder.join("root")).arg(program);
    run(&mut lay_out_files, "")?;
    tar(work_folder, "-cf layer.tar -C root .")?;

    let layer_digest = sha256_hex(&fs::read(work_folder.join("layer.tar"))?);
    let config = json!({
        "os": "linux",
        "architecture": ARCHITECTURE,
        "config": {"Entrypoint": entrypoint, "Env": ["PATH=/usr/bin"]},
        "rootfs": {"type": "layers", "diff_ids": [format!("sha256:{layer_digest}")]},
    });
    fs::write(work_folder.join("config.json"), config.to_string())?;
    let manifest = json!([{
        "Config": "config.json",
        "RepoTags": references,
        "Layers": ["layer.tar"],
    }]);
    fs::write(work_folder.join("manifest.json"), manifest.to_string())?;

    tar(
        work_folder,
        "-cf image.tar manifest.json config.json layer.tar",
    )?;
    fs::rename(
        work_folder.join("image.tar"),
        work_folder.with_extension("tar"),
    )?;
    fs::remove_dir_all(work_folder)?;
    Ok(())
}

/// Runs tar in a folder. Arguments are split at spaces.
fn tar(folder: &Path, arguments: &str) -> Result<()> {
    let mut tar = Command::new("tar");
    tar.current_dir(folder).args(arguments.split(' '));
    run(&mut tar, "")?;
    Ok(())
}

/// The SHA-256 digest of some bytes, in hexadecimal.
fn sha256_hex(bytes: &[u8]) -> String {
    let digest = digest(&SHA256, bytes);
    let octets = digest.as_ref().iter();
    octets.map(|octet| format!("{octet:02x}")).collect()
}
