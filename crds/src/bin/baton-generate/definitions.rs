//! The six CustomResourceDefinitions: what kube derives from the types, completed and normalized.

use baton_crds::{BaseStation, DataNetwork, GatewayPool, LocalNetwork, Subnet, UserEquipment};
use kube::CustomResourceExt;
use serde_json::{Map, Value, json};

use crate::pattern_rules::replace_patterns;

/// Every CRD, in the order in which the API reference lists them.
pub fn all() -> Vec<Value> {
    vec![
        definition::<GatewayPool>(),
        definition::<BaseStation>(),
        definition::<DataNetwork>(),
        definition::<LocalNetwork>(),
        definition::<Subnet>(),
        definition::<UserEquipment>(),
    ]
}

/// The CRD of one kind, with its keys sorted.
fn definition<Kind: CustomResourceExt>() -> Value {
    let mut crd = json!(Kind::crd());
    add_common_columns(&mut crd);
    replace_patterns(&mut crd);
    normalize(&mut crd);
    crd.sort_all_objects();
    crd
}

/// Appends the columns that `kubectl get` shows for every kind.
fn add_common_columns(crd: &mut Value) {
    let Some(columns) = crd["spec"]["versions"][0]["additionalPrinterColumns"].as_array_mut()
    else {
        return;
    };
    let programmed = r#".status.conditions[?(@.type=="Programmed")]"#;
    columns.extend([
        json!({"name": "Programmed", "type": "string", "jsonPath": format!("{programmed}.status")}),
        json!({"name": "Reason", "type": "string", "jsonPath": format!("{programmed}.reason")}),
        json!({"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}),
    ]);
}

/// Brings every schema inside `value` into the form that Kubernetes expects.
fn normalize(value: &mut Value) {
    match value {
        Value::Array(items) => {
            for item in items {
                normalize(item);
            }
        }
        Value::Object(schema) => {
            assert_camel_case(schema);
            replace_unsigned_format(schema);
            make_bounds_integers(schema);
            join_description_lines(schema);
            for child in schema.values_mut() {
                normalize(child);
            }
        }
        _ => {}
    }
}

/// Panics if a property has kept its Rust name, since the API's names are in camel case.
fn assert_camel_case(schema: &Map<String, Value>) {
    let Some(Value::Object(properties)) = schema.get("properties") else {
        return;
    };
    for name in properties.keys() {
        assert!(!name.contains('_'), "the type of {name} lacks rename_all");
    }
}

/// Turns an unsigned integer into a bounded `int32`, since Kubernetes knows no unsigned formats.
fn replace_unsigned_format(schema: &mut Map<String, Value>) {
    if let Some(Value::String(format)) = schema.get("format")
        && format.starts_with("uint")
    {
        schema.insert("format".into(), json!("int32"));
        schema.entry("maximum").or_insert(json!(i32::MAX));
    }
}

/// Writes the bounds of numbers as integers. kube holds them as floating-point numbers.
fn make_bounds_integers(schema: &mut Map<String, Value>) {
    for bound in ["minimum", "maximum"] {
        if let Some(number) = schema.get(bound).and_then(Value::as_f64) {
            schema.insert(bound.into(), json!(number as i64));
        }
    }
}

/// Removes the line breaks that a description has from its doc comment.
fn join_description_lines(schema: &mut Map<String, Value>) {
    if let Some(Value::String(description)) = schema.get_mut("description") {
        let words: Vec<&str> = description.split_whitespace().collect();
        *description = words.join(" ");
    }
}
