//! Writes the files that derive from the API's types. With `--check`, fails if one is stale.

mod reference;

use std::{error::Error, fs, path::Path};

use baton_crds::*;
use kube::CustomResourceExt;
use serde_json::{Value, json};

const NOTICE: &str = "Generated from crds/src by `make generate`. Do not edit.";

fn main() -> Result<(), Box<dyn Error>> {
    let check = std::env::args().any(|argument| argument == "--check");
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let crds = [
        GatewayPool::crd(),
        BaseStation::crd(),
        DataNetwork::crd(),
        LocalNetwork::crd(),
        Subnet::crd(),
        UserEquipment::crd(),
    ]
    .map(|crd| finish(json!(crd)));

    let mut files = vec![("docs/api.md".to_owned(), reference::render(&crds))];
    for crd in &crds {
        let plural = crd["spec"]["names"]["plural"].as_str().unwrap_or_default();
        let yaml = format!("# {NOTICE}\n{}", serde_saphyr::to_string(crd)?);
        files.push((format!("crds/manifests/{plural}.yaml"), yaml));
        // As templates they upgrade with the chart, which files in its crds/ folder would not.
        let mut kept = crd.clone();
        kept["metadata"]["annotations"] = json!({"helm.sh/resource-policy": "keep"});
        let body = serde_saphyr::to_string(&kept)?;
        let template =
            format!("{{{{- if .Values.crds.install }}}}\n# {NOTICE}\n{body}{{{{- end }}}}\n");
        files.push((
            format!("charts/baton/templates/crds/{plural}.yaml"),
            template,
        ));
    }
    for (name, text) in files {
        let path = root.join(&name);
        if !check {
            fs::write(path, text)?;
        } else if fs::read_to_string(path).ok() != Some(text) {
            return Err(format!("{name} is stale: run `make generate`").into());
        }
    }
    Ok(())
}

/// Adds what every kind has in common.
fn finish(mut crd: Value) -> Value {
    let programmed = r#".status.conditions[?(@.type=="Programmed")]"#;
    if let Some(columns) = crd["spec"]["versions"][0]["additionalPrinterColumns"].as_array_mut() {
        columns.extend([
            json!({"name": "Programmed", "type": "string", "jsonPath": format!("{programmed}.status")}),
            json!({"name": "Reason", "type": "string", "jsonPath": format!("{programmed}.reason")}),
            json!({"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}),
        ]);
    }
    tidy(&mut crd);
    crd.sort_all_objects();
    crd
}

fn tidy(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(tidy),
        Value::Object(fields) => {
            let mut names = fields
                .get("properties")
                .and_then(Value::as_object)
                .into_iter()
                .flatten();
            assert_eq!(
                names.find(|(name, _)| name.contains('_')),
                None,
                "a type lacks rename_all"
            );
            // Kubernetes knows no unsigned formats.
            if fields
                .get("format")
                .and_then(Value::as_str)
                .is_some_and(|f| f.starts_with("uint"))
            {
                fields.insert("format".into(), json!("int32"));
                fields.entry("maximum").or_insert(json!(i32::MAX));
            }
            for bound in ["minimum", "maximum"] {
                if let Some(number) = fields.get(bound).and_then(Value::as_f64) {
                    fields.insert(bound.into(), json!(number as i64));
                }
            }
            if let Some(Value::String(text)) = fields.get_mut("description") {
                *text = text.split_whitespace().collect::<Vec<_>>().join(" ");
            }
            fields.values_mut().for_each(tidy);
        }
        _ => {}
    }
}
