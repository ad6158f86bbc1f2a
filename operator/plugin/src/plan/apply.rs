//! Merges a manifest into a stored object, as `kubectl apply` does.
//!
//! kubectl compares three versions: the manifest, the stored object, and the manifest that it last
//! applied. For a custom resource it then sends a JSON merge patch (RFC 7386), which replaces each
//! list whole.

use serde_json::{Map, Value};

/// The annotation in which kubectl keeps the manifest that it last applied to an object.
const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";

/// What applying a manifest would make of a stored object, before the API server adds defaults.
pub fn applied_over(stored: &Value, manifest: &Value) -> Value {
    let annotation = stored["metadata"]["annotations"][LAST_APPLIED].as_str();
    let last_applied: Option<Value> = annotation.and_then(|text| text.parse().ok());
    let mut merged = stored.clone();
    merge(&mut merged, &last_applied.unwrap_or_default(), manifest);
    merged
}

/// Sets what the manifest has, and removes what only the last one had. What others wrote stays.
fn merge(stored: &mut Value, last_applied: &Value, manifest: &Value) {
    let Value::Object(wanted) = manifest else {
        *stored = manifest.clone();
        return;
    };
    let mut fields = match stored.take() {
        Value::Object(fields) => fields,
        _ => Map::new(),
    };
    fields.retain(|key, _| wanted.contains_key(key) || last_applied.get(key).is_none());
    for (key, value) in wanted {
        if value.is_null() {
            fields.remove(key);
        } else {
            let field = fields.entry(key).or_insert(Value::Null);
            merge(field, &last_applied[key], value);
        }
    }
    *stored = Value::Object(fields);
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_field_that_a_manifest_leaves_out_goes_only_if_the_last_manifest_had_it() {
        let last_applied = json!({"spec": {"displayName": "Till", "sessions": [1, 2]}});
        let stored = json!({
            "metadata": {"annotations": {LAST_APPLIED: last_applied.to_string()}},
            "spec": {
                "displayName": "Till",
                "sessions": [1, 2],
                "dataOff": true,
                "attachment": {"baseStation": "enb-west", "state": "Idle"},
            },
        });
        let manifest = json!({"spec": {"sessions": [3], "dataOff": null}});
        assert_eq!(
            applied_over(&stored, &manifest)["spec"],
            json!({"sessions": [3], "attachment": stored["spec"]["attachment"]})
        );

        let manifest = json!({"spec": {"attachment": {"baseStation": "enb-east"}}});
        assert_eq!(
            applied_over(&stored, &manifest)["spec"]["attachment"],
            json!({"baseStation": "enb-east", "state": "Idle"})
        );
    }
}
