//! Checks an object's `metadata`, which the API server does by rules of its own and not by the CRD.

use kube::api::ObjectMeta;
use serde_json::{Value, json};

use super::schema::FieldError;
use crate::names::{check_label, is_label_key, is_namespace_name, is_object_name};

/// Checks the name, the namespace, the annotations and the labels, and then the other fields.
pub fn check_metadata(metadata: &Value) -> Vec<FieldError> {
    let mut errors = Vec::new();
    if !metadata["name"].as_str().is_some_and(is_object_name) {
        let message = "must be text of lower-case letters, digits, '-' and '.'";
        errors.push(FieldError::new("metadata.name", message));
    }
    if let Some(namespace) = metadata["namespace"].as_str()
        && !is_namespace_name(namespace)
    {
        let message = "must be up to 63 lower-case letters, digits and '-'";
        errors.push(FieldError::new("metadata.namespace", message));
    }
    if let Some(annotations) = metadata["annotations"].as_object() {
        for key in annotations.keys() {
            // An annotation's key is like a label's, except that case does not matter.
            if !is_label_key(&key.to_lowercase()) {
                let field = format!("metadata.annotations.{key}");
                errors.push(FieldError::new(&field, "is not a valid key"));
            }
        }
    }
    if let Some(labels) = metadata["labels"].as_object() {
        for (key, value) in labels {
            let result = match value.as_str() {
                Some(value) => check_label(key, value),
                None => Err("must be of type string: put it in quotes"),
            };
            if let Err(message) = result {
                errors.push(FieldError::new(&format!("metadata.labels.{key}"), message));
            }
        }
    }
    if !errors.is_empty() {
        return errors;
    }
    check_against_object_meta(metadata)
}

/// Finds fields of the wrong type, and unknown ones, by a round trip through [`ObjectMeta`].
fn check_against_object_meta(metadata: &Value) -> Vec<FieldError> {
    let known = match serde_json::from_value::<ObjectMeta>(metadata.clone()) {
        Ok(parsed) => json!(parsed),
        Err(error) => return vec![FieldError::new("metadata", error.to_string())],
    };
    let mut errors = Vec::new();
    if let Some(fields) = metadata.as_object() {
        for (key, value) in fields {
            if !value.is_null() && known.get(key).is_none() {
                let field = format!("metadata.{key}");
                errors.push(FieldError::new(&field, "is an unknown field"));
            }
        }
    }
    errors
}
