//! Decodes most of an object that a later release has written, so that its sessions go on.
//!
//! The fields that cannot be read are dropped, and so take their defaults. They are found by trial:
//! decoding stops at the first fault, so the error changes only when that fault is taken away.
//! `serde_path_to_error` cannot name them, because it loses the path at `#[serde(flatten)]`, which
//! the specs of LocalNetwork and Subnet use.
//!
//! Dropping a field must not widen anyone's access. So a list is dropped whole, never entered,
//! since an access rule that lost one of its conditions would match more UEs.

use serde::de::DeserializeOwned;
use serde_json::Value;

/// The field that is never dropped, because its default may admit UEs to more subnets than the
/// unreadable value did.
const NEVER_DROPPED: &str = "/spec/subnetChoice";

/// What could be read of an object.
pub struct PartialObject<K> {
    pub object: K,
    /// The fields that were left out, as JSON pointers (RFC 6901).
    pub dropped_fields: Vec<String>,
}

/// Decodes an object without its unreadable fields. Fails if one of those cannot be left out.
pub fn decode<K: DeserializeOwned>(mut json: Value) -> Option<PartialObject<K>> {
    let mut dropped_fields = Vec::new();
    loop {
        match K::deserialize(&json) {
            Ok(object) => {
                return Some(PartialObject {
                    object,
                    dropped_fields,
                });
            }
            Err(error) => {
                let field = drop_faulty_field::<K>(&mut json, &error.to_string())?;
                dropped_fields.push(field);
            }
        }
    }
}

/// Removes the innermost optional field that causes `error`, and returns its JSON pointer.
fn drop_faulty_field<K: DeserializeOwned>(json: &mut Value, error: &str) -> Option<String> {
    for field in droppable_fields(json) {
        let Some(trial) = without_field(json, &field) else {
            continue;
        };
        let is_progress = match K::deserialize(&trial) {
            Ok(_) => true,
            Err(next_error) => {
                let next_error = next_error.to_string();
                let was_required = next_error.starts_with("missing field");
                next_error != error && !was_required
            }
        };
        if is_progress {
            *json = trial;
            return Some(field);
        }
    }
    None
}

/// The fields that may be dropped, in the order in which to try them: the spec's, then the status.
fn droppable_fields(json: &Value) -> Vec<String> {
    let mut fields = Vec::new();
    collect_fields(json, "/spec", &mut fields);
    fields.retain(|field| field != NEVER_DROPPED);
    fields.push("/status".into());
    fields
}

/// Appends the JSON pointers of all fields below `parent`, each after the fields inside it.
fn collect_fields(json: &Value, parent: &str, fields: &mut Vec<String>) {
    let Some(children) = json.pointer(parent).and_then(Value::as_object) else {
        return;
    };
    for key in children.keys() {
        let field = format!("{parent}/{key}");
        collect_fields(json, &field, fields);
        fields.push(field);
    }
}

/// Returns a copy of `json` that lacks one field, if `json` has that field.
fn without_field(json: &Value, field: &str) -> Option<Value> {
    let (parent, key) = field.rsplit_once('/')?;
    let mut copy = json.clone();
    copy.pointer_mut(parent)?.as_object_mut()?.remove(key)?;
    Some(copy)
}

#[cfg(test)]
mod tests {
    use baton_crds::{DataNetwork, LocalNetwork, Subnet};
    use serde_json::json;

    use super::*;

    fn decode_spec<K: DeserializeOwned>(spec: Value) -> Option<PartialObject<K>> {
        decode(json!({"metadata": {"name": "a"}, "spec": spec}))
    }

    #[test]
    fn only_the_unreadable_fields_are_dropped() {
        let spec =
            json!({"continuity": "New", "dataOff": {"mode": "Newer"}, "egress": {"nat": true}});
        let network = decode_spec::<DataNetwork>(spec).unwrap();
        assert!(network.object.spec.egress.nat);
        assert_eq!(
            network.dropped_fields,
            ["/spec/continuity", "/spec/dataOff/mode"]
        );

        let spec = json!({"gatewayPool": "a", "hosts": 7});
        assert!(decode_spec::<LocalNetwork>(spec).is_some());
    }

    #[test]
    fn an_unreadable_access_rule_admits_nobody() {
        let access = json!([{"selector": {"matchExpressions": [{"key": "a", "operator": "New"}]}}]);
        let spec = json!({"localNetwork": "a", "cidrs": ["192.0.2.0/24"], "access": access});
        let segment = decode_spec::<Subnet>(spec).unwrap().object.spec.segment;
        assert_eq!(segment.cidrs.len(), 1);
        assert_eq!(segment.access, vec![]);
    }

    #[test]
    fn an_unreadable_subnet_choice_is_not_dropped() {
        let spec = json!({"gatewayPool": "a", "subnetChoice": "New"});
        assert!(decode_spec::<LocalNetwork>(spec).is_none());
    }

    #[test]
    fn an_unreadable_required_field_is_not_dropped() {
        assert!(decode_spec::<LocalNetwork>(json!({"gatewayPool": 7})).is_none());
    }
}
