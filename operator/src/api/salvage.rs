//! Reading most of an object that a later release has written, so that the sessions which need it go on.

use serde::de::DeserializeOwned;
use serde_json::Value;

/// Its default admits UEs to more than another value may have.
const INDISPENSABLE: &str = "/spec/subnetChoice";

/// The object without the fields that cannot be read, and those. A list goes whole, so no access rule grows wider.
pub fn salvage<K: DeserializeOwned>(mut object: Value) -> Option<(K, Vec<String>)> {
    let read = |object: &Value| K::deserialize(object).map_err(|error| error.to_string());
    let mut dropped = Vec::new();
    loop {
        let error = match read(&object) {
            Ok(read) => return Some((read, dropped)),
            Err(error) => error,
        };
        let mut fields = fields_of(&object, "/spec");
        fields.retain(|field| field != INDISPENSABLE);
        fields.push("/status".into());
        // Reading stops at the first fault, so only taking that away changes the error.
        let mut trials = fields
            .into_iter()
            .filter_map(|field| Some((without(&object, &field)?, field)));
        let (rest, field) = trials.find(|(rest, _)| {
            read(rest)
                .err()
                .is_none_or(|next| next != error && !next.starts_with("missing field"))
        })?;
        object = rest;
        dropped.push(field);
    }
}

/// As JSON pointers, the inner before the outer.
fn fields_of(object: &Value, parent: &str) -> Vec<String> {
    let keys = object
        .pointer(parent)
        .and_then(Value::as_object)
        .into_iter()
        .flat_map(|fields| fields.keys());
    keys.map(|key| format!("{parent}/{key}"))
        .flat_map(|field| [fields_of(object, &field), vec![field]].concat())
        .collect()
}

fn without(object: &Value, field: &str) -> Option<Value> {
    let ((parent, key), mut rest) = (field.rsplit_once('/')?, object.clone());
    rest.pointer_mut(parent)?.as_object_mut()?.remove(key)?;
    Some(rest)
}

#[cfg(test)]
mod tests {
    use baton_crds::{DataNetwork, LocalNetwork, Subnet};
    use serde_json::json;

    use super::*;

    #[test]
    fn only_what_cannot_be_read_goes_and_nobody_gains_access() {
        let object = |spec| json!({"metadata": {"name": "a"}, "spec": spec});
        let spec =
            json!({"continuity": "New", "dataOff": {"mode": "Newer"}, "egress": {"nat": true}});
        let (network, dropped) = salvage::<DataNetwork>(object(spec)).unwrap();
        assert!(network.spec.egress.nat);
        assert_eq!(dropped, ["/spec/continuity", "/spec/dataOff/mode"]);

        let access = json!([{"selector": {"matchExpressions": [{"key": "a", "operator": "New"}]}}]);
        assert!(salvage::<LocalNetwork>(object(json!({"gatewayPool": "a", "hosts": 7}))).is_some());
        let (subnet, _) = salvage::<Subnet>(object(
            json!({"localNetwork": "a", "cidrs": ["192.0.2.0/24"], "access": access}),
        ))
        .unwrap();
        assert_eq!(
            (subnet.spec.segment.cidrs.len(), subnet.spec.segment.access),
            (1, vec![])
        );
        assert!(
            salvage::<LocalNetwork>(object(json!({"gatewayPool": "a", "subnetChoice": "New"})))
                .is_none()
        );
        assert!(salvage::<LocalNetwork>(object(json!({"gatewayPool": 7}))).is_none());
    }
}
