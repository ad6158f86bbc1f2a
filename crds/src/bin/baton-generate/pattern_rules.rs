//! Turns the patterns of a spec's text fields into CEL rules, which can have a message.
//!
//! A status keeps its patterns, since only the operator writes it and a pattern is checked faster.

use baton_crds::Pattern;
use serde_json::{Value, json};

/// The most values that one object may have in a field whose pattern becomes a rule.
///
/// The API server refuses a CRD if a rule could cost more than 10,000,000 for one object. It puts
/// the cost of matching one name at a little over 500.
const MAX_VALUES: u64 = 16_384;

/// Replaces each pattern in a CRD's spec with a rule, where the API server can afford that.
pub fn replace_patterns(crd: &mut Value) {
    let root = &mut crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
    replace_within(&mut root["properties"]["spec"], 1);
}

/// Replaces the patterns in a schema for which one object can have up to `values` values.
fn replace_within(schema: &mut Value, values: u64) {
    if values > MAX_VALUES {
        return;
    }
    replace_pattern(schema);
    if let Some(max_items) = schema["maxItems"].as_u64() {
        replace_within(&mut schema["items"], values * max_items);
    }
    if let Some(Value::Object(properties)) = schema.get_mut("properties") {
        for property in properties.values_mut() {
            replace_within(property, values);
        }
    }
}

/// Replaces a schema's own pattern, if it has one with words.
fn replace_pattern(schema: &mut Value) {
    let Some(pattern) = schema["pattern"].as_str().and_then(Pattern::parse) else {
        return;
    };
    let rule = pattern.to_rule();
    let Value::Object(keywords) = schema else {
        return;
    };
    keywords.remove("pattern");
    let entry = keywords.entry("x-kubernetes-validations");
    if let Value::Array(rules) = entry.or_insert(json!([])) {
        rules.push(rule);
    }
}
