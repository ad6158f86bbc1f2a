//! Applies everything in `examples/` to a lab, and compares the result with what `plan` predicts.

use std::{fs, process::Command};

use anyhow::{Context, Result, ensure};
use baton_e2e::{eventually, lab::Lab, process::run, source};
use serde_json::{Value, json};

use crate::support::campus;

/// Checks one example, and returns the manifests that it holds or gives.
fn example_manifests(lab: &Lab, file: &str) -> Result<String> {
    match file.rsplit('.').next() {
        Some("yaml") => Ok(fs::read_to_string(source(file))?),
        Some("csv") => {
            let imported = lab.apiserver.baton(&format!("import {file}"))?;
            imported.assert_prints(0, &[]);
            Ok(imported.stdout)
        }
        // BIRD only parses its configuration here, and prints nothing. The test of anchors runs it.
        Some("conf") => {
            let mut bird = Command::new("bird");
            run(bird.args(["-p", "-c"]).arg(source(file)), "")
        }
        _ => panic!("nothing tests {file}"),
    }
}

/// The gateways, roles and local network of a UE's first session, from `plan` or `describe`.
fn path_outline(ue: &Value) -> Value {
    let session = &ue["sessions"][0];
    let hops: Option<Vec<Value>> = session["path"].as_array().map(|hops| {
        let hops = hops.iter();
        hops.map(|hop| json!([hop["gateway"], hop["role"]]))
            .collect()
    });
    json!({"hops": hops, "localNetwork": session["localNetwork"]})
}

#[test]
fn every_example_applies_and_gives_the_paths_that_plan_predicts() -> Result<()> {
    let lab = campus()?;
    let apiserver = &lab.apiserver;
    let mut manifests = String::new();
    for entry in fs::read_dir(source("examples"))? {
        let file = format!("examples/{}", entry?.file_name().to_string_lossy());
        manifests += "\n---\n";
        manifests += &example_manifests(&lab, &file)?;
    }
    let file = apiserver.scratch.path().join("all.yaml");
    fs::write(&file, &manifests)?;
    let plan = apiserver.baton(&format!("plan -f {} -o json", file.display()))?;
    let plan = plan.assert_prints(0, &[]).json()?;

    lab.apply(&manifests)?;
    eventually(|| {
        let status = apiserver.baton("status")?;
        ensure!(status.code == Some(0), status.stdout);
        Ok(())
    })?;
    for planned in plan["ues"].as_array().context("no UEs")? {
        let name = planned["name"].as_str().context("no name")?;
        let actual = apiserver.baton(&format!("describe {name} -o json"))?;
        assert_eq!(
            path_outline(planned),
            path_outline(&actual.json()?),
            "{name}"
        );
    }
    Ok(())
}
