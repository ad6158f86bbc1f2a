//! Writes the files that are generated from the API's types: the CRDs' manifests, their copies in
//! the Helm chart, and the API reference. With `--check`, it only fails if one of them is stale.

mod definitions;
mod pattern_rules;
mod reference;

use std::{error::Error, fs, path::Path};

use serde_json::{Value, json};

/// The comment at the top of every generated file.
const NOTICE: &str = "Generated from crds/src by `make generate`. Do not edit.";

/// A generated file.
struct File {
    /// The file's path from the root of the repository.
    path: String,
    text: String,
}

fn main() -> Result<(), Box<dyn Error>> {
    let only_check = std::env::args().any(|argument| argument == "--check");
    let repository = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    for file in generate()? {
        let path = repository.join(&file.path);
        if !only_check {
            fs::write(path, file.text)?;
        } else if fs::read_to_string(path).ok() != Some(file.text) {
            return Err(format!("{} is stale: run `make generate`", file.path).into());
        }
    }
    Ok(())
}

/// Generates the text of every file.
fn generate() -> Result<Vec<File>, Box<dyn Error>> {
    let crds = definitions::all();
    let mut files = vec![File {
        path: "docs/api.md".to_owned(),
        text: format!("<!-- {NOTICE} -->\n{}", reference::render(&crds)),
    }];
    for crd in &crds {
        let plural = crd["spec"]["names"]["plural"].as_str().unwrap_or_default();
        files.push(File {
            path: format!("crds/manifests/{plural}.yaml"),
            text: manifest(crd)?,
        });
        files.push(File {
            path: format!("charts/baton/templates/crds/{plural}.yaml"),
            text: chart_template(crd)?,
        });
    }
    Ok(files)
}

/// A CRD as a YAML manifest.
fn manifest(crd: &Value) -> Result<String, Box<dyn Error>> {
    Ok(format!("# {NOTICE}\n{}", serde_saphyr::to_string(crd)?))
}

/// A CRD as a Helm template, which `helm uninstall` leaves in place.
///
/// Helm upgrades templates with the chart, but never the files in a chart's `crds/` folder.
fn chart_template(crd: &Value) -> Result<String, Box<dyn Error>> {
    let mut crd = crd.clone();
    crd["metadata"]["annotations"] = json!({"helm.sh/resource-policy": "keep"});
    let mut template = String::from("{{- if .Values.crds.install }}\n");
    template += &manifest(&crd)?;
    template += "{{- end }}\n";
    Ok(template)
}
