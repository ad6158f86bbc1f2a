//! Renders the API reference from the CRDs' schemas.

use baton_crds::Reason;
use serde_json::Value;

/// Kubernetes' own types, which its reference describes.
const BORROWED: [&str; 4] = ["conditions", "nodeAffinity", "resources", "tolerations"];

pub fn render(crds: &[Value]) -> String {
    let mut page = format!(
        "<!-- {} -->\n# API reference\n\nEvery kind is in `baton.dev/v1alpha1`, is namespaced, and is listed by \
         `kubectl get baton`.\n",
        super::NOTICE
    );
    for crd in crds {
        let schema = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
        let kind = text(&crd["spec"]["names"]["kind"]);
        page += &format!("\n## {kind}\n\n{}\n\n", text(&schema["description"]));
        page += "| field | type | meaning |\n| --- | --- | --- |\n";
        rows(&mut page, "", schema);
    }
    page += "\n## Condition reasons\n\nA true condition has its own name as its reason. A false one has one of \
             these. A problem that keeps an object from working shows in `Programmed` too.\n\n\
             | reason | meaning |\n| --- | --- |\n";
    let reasons = schemars::schema_for!(Reason).to_value();
    for reason in reasons["oneOf"].as_array().into_iter().flatten() {
        page += &format!(
            "| `{}` | {} |\n",
            text(&reason["const"]),
            text(&reason["description"])
        );
    }
    page
}

fn rows(page: &mut String, prefix: &str, parent: &Value) {
    for (name, field) in parent["properties"].as_object().into_iter().flatten() {
        let mut kind = describe(field);
        if parent["required"]
            .as_array()
            .is_some_and(|names| names.iter().any(|n| n == name))
        {
            kind += ", required";
        }
        if prefix.starts_with("spec") && !matches!(field["default"], Value::Null | Value::Object(_))
        {
            kind += &format!(
                ", default `{}`",
                field["default"].to_string().trim_matches('"')
            );
        }
        let repeats_serving_path =
            prefix.ends_with("sessions[].target.") && !name.starts_with("forwarding");
        if repeats_serving_path {
            continue;
        }
        *page += &format!(
            "| `{prefix}{name}` | {kind} | {} |\n",
            text(&field["description"])
        );
        if !BORROWED.contains(&name.as_str()) {
            rows(page, &format!("{prefix}{name}."), field);
            rows(page, &format!("{prefix}{name}[]."), &field["items"]);
        }
    }
}

fn describe(field: &Value) -> String {
    if let Some(values) = field["enum"].as_array() {
        let values = values
            .iter()
            .filter_map(Value::as_str)
            .map(|value| format!("`{value}`"));
        return values.collect::<Vec<_>>().join(" or ");
    }
    match text(&field["type"]) {
        "array" => format!(
            "up to {} × {}",
            field["maxItems"],
            describe(&field["items"])
        ),
        other => other.to_owned(),
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
