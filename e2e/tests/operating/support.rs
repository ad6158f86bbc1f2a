//! What several of these tests share.

use std::process::Command;

use anyhow::Result;
use baton_e2e::{
    lab::{Lab, Options},
    process::run,
    source, tool,
};
use serde_json::{Value, json};

/// Starts a lab with `examples/campus.yaml`, in which old paths are removed after a second.
pub fn campus() -> Result<Lab> {
    Lab::campus(Options {
        operator_flags: &["--grace=1s"],
        ..Options::default()
    })
}

/// One of Baton's objects.
pub fn object(kind: &str, name: &str, spec: Value) -> Value {
    json!({
        "apiVersion": "baton.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": spec,
    })
}

/// Renders the Helm chart for the namespace `default`.
pub fn render_chart(arguments: &str) -> Result<String> {
    let mut helm = Command::new(tool("helm")?);
    helm.args(["template", "-n", "default"])
        .arg(source("charts/baton"))
        .args(arguments.split(' '));
    run(&mut helm, "")
}

/// Runs curl in the lab's control network, and returns the response's status code.
pub fn http_status(lab: &Lab, arguments: &[&str]) -> Result<String> {
    let mut curl = lab.apiserver.command("curl");
    curl.args(["-so", "/dev/null", "-w", "%{http_code}"])
        .args(arguments);
    run(&mut curl, "")
}
