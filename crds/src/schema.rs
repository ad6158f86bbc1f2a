//! Transforms for `#[schemars(transform)]`, which fit a type's schema to Kubernetes.
//!
//! Every list has a bound, since the API server estimates the cost of CEL rules from the bounds.

use schemars::Schema;
use serde_json::{Value, json};

use crate::pattern::Pattern;

/// Adds a CEL validation rule, and the message that the API server gives when the rule fails.
pub fn rule(expression: &'static str, message: &'static str) -> impl FnMut(&mut Schema) {
    move |schema| add_rule(schema, expression, message)
}

/// Restricts text to a regular expression, which `words` put in plain language.
pub fn pattern(expression: &'static str, words: &'static str) -> impl FnMut(&mut Schema) {
    move |schema| {
        let pattern = Pattern { expression, words };
        schema.insert("pattern".into(), json!(pattern.to_string()));
    }
}

/// Says what a field that is not text must be, to someone who has written text such as `20M`.
///
/// The API server runs no CEL rule on a value of the wrong type. But it tests any text against the
/// field's `pattern`, and quotes that. Values of the right type never meet the pattern.
pub fn instead_of_text(words: &'static str) -> impl FnMut(&mut Schema) {
    move |schema| {
        schema.insert("pattern".into(), json!(words));
    }
}

/// Restricts an `Address` to IPv4.
pub fn only_ipv4(schema: &mut Schema) {
    let expression = "!isIP(self) || !self.contains(':')";
    add_rule(schema, expression, "must be an IPv4 address");
}

/// Bounds a list of objects, and makes server-side apply merge its items by `keys`.
pub fn keyed(keys: &'static [&'static str], max_items: u32) -> impl FnMut(&mut Schema) {
    move |schema| {
        bound_list(schema, "map", max_items);
        schema.insert("x-kubernetes-list-map-keys".into(), json!(keys));
    }
}

/// Bounds a list of distinct scalars, and makes server-side apply merge it.
pub fn set(max_items: u32) -> impl FnMut(&mut Schema) {
    move |schema| bound_list(schema, "set", max_items)
}

/// Bounds a list that server-side apply replaces whole, because its order matters or its items have
/// no key.
pub fn atomic(max_items: u32) -> impl FnMut(&mut Schema) {
    move |schema| bound_list(schema, "atomic", max_items)
}

/// Gives an enum whose variants have doc comments the schema that it would have without them.
///
/// schemars turns documented variants into a `oneOf` of constants. kube folds that back into a list
/// of values, but leaves `null` out of the list for an optional field.
pub fn plain_enum(schema: &mut Schema) {
    let Some(Value::Array(variants)) = schema.remove("oneOf") else {
        return;
    };
    let mut values = Vec::new();
    for variant in &variants {
        let value = variant
            .get("const")
            .expect("every variant has a doc comment");
        values.push(value.clone());
    }
    schema.insert("type".into(), json!("string"));
    schema.insert("enum".into(), Value::Array(values));
}

/// Appends a CEL rule to those that the schema has.
fn add_rule(schema: &mut Schema, expression: &str, message: &str) {
    let entry = schema.ensure_object().entry("x-kubernetes-validations");
    if let Value::Array(rules) = entry.or_insert(json!([])) {
        rules.push(json!({"rule": expression, "message": message}));
    }
}

/// Sets a list's type for server-side apply, and its greatest length.
fn bound_list(schema: &mut Schema, list_type: &str, max_items: u32) {
    schema.insert("x-kubernetes-list-type".into(), json!(list_type));
    schema.insert("maxItems".into(), json!(max_items));
}
