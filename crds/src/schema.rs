//! Schema transforms for Kubernetes' extensions to OpenAPI.

use schemars::Schema;
use serde_json::{Value, json};

/// Adds a CEL rule.
pub fn rule(rule: &'static str, message: &'static str) -> impl FnMut(&mut Schema) {
    move |schema| {
        let rules = schema.ensure_object().entry("x-kubernetes-validations");
        if let Value::Array(rules) = rules.or_insert(json!([])) {
            rules.push(json!({"rule": rule, "message": message}));
        }
    }
}

/// Bounds a list and makes server-side apply merge its items by `keys`.
pub fn keyed(keys: &'static [&'static str], max: u32) -> impl FnMut(&mut Schema) {
    move |schema| {
        bound(schema, "map", max);
        schema.insert("x-kubernetes-list-map-keys".into(), json!(keys));
    }
}

/// Bounds a list of scalars and makes server-side apply merge it.
pub fn set(max: u32) -> impl FnMut(&mut Schema) {
    move |schema| bound(schema, "set", max)
}

/// Bounds a list whose order matters or whose items have no key.
pub fn atomic(max: u32) -> impl FnMut(&mut Schema) {
    move |schema| bound(schema, "atomic", max)
}

fn bound(schema: &mut Schema, list_type: &str, max: u32) {
    schema.insert("x-kubernetes-list-type".into(), json!(list_type));
    schema.insert("maxItems".into(), json!(max));
}

/// Narrows an `Address`.
pub fn only_ipv4(schema: &mut Schema) {
    rule("!self.contains(':')", "must be an IPv4 address")(schema)
}
