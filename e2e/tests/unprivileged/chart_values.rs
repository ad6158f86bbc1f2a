//! Tests which values the Helm chart refuses, and what the others render.

use std::process::Command;

use anyhow::Result;
use baton_e2e::{process::run, source, tool};

/// Runs `helm template` with these values, in the form of `--set`.
fn render_chart(values: &str) -> Result<String> {
    let mut helm = Command::new(tool("helm")?);
    helm.arg("template").arg(source("charts/baton"));
    run(helm.args(["--set", values]), "")
}

#[test]
fn the_chart_checks_its_values() -> Result<()> {
    for (values, faulty_field) in [
        ("logFormat=xml", "logFormat"),
        ("operator.replicas=two", "replicas"),
        ("clusterCidrs={ten}", "clusterCidrs"),
        ("s11.enabled=true", "s11.mmes"),
    ] {
        let error = render_chart(values).unwrap_err().to_string();
        // The text before this is the command, which names the field in any case.
        let (_, helm_output) = error.split_once("failed:").unwrap_or_default();
        assert!(helm_output.contains(faulty_field), "{error}");
    }

    assert!(!render_chart("crds.install=false")?.contains("kind: ServiceMonitor"));
    let rendered = render_chart(
        "serviceMonitor.enabled=true,serviceMonitor.labels.team=net,image.pullSecrets={key}",
    )?;
    for expected in [
        "kind: ServiceMonitor",
        "team: \"net\"",
        "--gateway-pull-secrets=key",
    ] {
        assert!(rendered.contains(expected), "{expected}");
    }
    Ok(())
}
