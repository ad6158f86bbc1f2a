//! Runs the cases in `alerts.yaml` against the chart's alert rules, with Prometheus' promtool.

use std::{fs, process::Command};

use anyhow::Result;
use baton_e2e::{process::run, source};

#[test]
fn each_alert_fires_for_its_fault_and_for_nothing_else() -> Result<()> {
    let cases = source("e2e/tests/unprivileged/alerts.yaml");
    let mut promtool = Command::new("promtool");
    run(promtool.args(["test", "rules"]).arg(&cases), "")?;

    let cases = fs::read_to_string(cases)?;
    let rules = fs::read_to_string(source("charts/baton/files/alerts.yaml"))?;
    for word in rules.split(|c: char| !c.is_ascii_alphanumeric() && c != '_') {
        let is_alert_name = word.starts_with("Baton") && word != "Baton";
        if is_alert_name {
            assert!(cases.contains(word), "no case tests {word}");
        }
    }
    Ok(())
}
