//! What the API server would refuse, by the CRDs' own schemas and CEL rules.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
};

use anyhow::Result;
use baton_crds::*;
use kube_cel::{CompiledSchema, Validator, compile_schema};
use regex::Regex;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::{cluster::is_name, output::list};

const VERSION: &str = "baton.dev/v1alpha1";

/// A field, and what is wrong with it.
type Fault = (String, String);
type Reader = fn(&Value) -> serde_json::Result<()>;

macro_rules! kinds {
    ($($kind:ident = $plural:literal),*) => {
        [$((stringify!($kind), include_str!(concat!("../../../../crds/manifests/", $plural, ".yaml")), read::<$kind> as Reader)),*]
    };
}

fn read<K: DeserializeOwned>(object: &Value) -> serde_json::Result<()> {
    K::deserialize(object).map(drop)
}

pub struct Schemas {
    kinds: Vec<(&'static str, Value, CompiledSchema, Reader)>,
    validator: Validator,
    patterns: Mutex<HashMap<String, Option<Regex>>>,
}

impl Schemas {
    pub fn load() -> Result<Self> {
        let manifests = kinds!(
            GatewayPool = "gatewaypools",
            BaseStation = "basestations",
            DataNetwork = "datanetworks",
            LocalNetwork = "localnetworks",
            Subnet = "subnets",
            UserEquipment = "userequipments"
        );
        let mut kinds = Vec::new();
        for (kind, manifest, reader) in manifests {
            let mut schema = serde_saphyr::from_str::<Value>(manifest)?["spec"]["versions"][0]["schema"]["openAPIV3Schema"].take();
            schema["properties"]["status"].take();
            kinds.push((kind, schema.clone(), compile_schema(&schema), reader));
        }
        Ok(Self {
            kinds,
            validator: Validator::new(),
            patterns: Default::default(),
        })
    }

    /// Fills in defaults, and drops what the API server would not take from a manifest. `None`: it is someone else's.
    pub fn admit(&self, object: &mut Value) -> Option<Vec<Fault>> {
        let fault = |field: &str, message: String| Some(vec![(field.into(), message)]);
        let found = self.kinds.iter().find(|(kind, ..)| object["kind"] == *kind);
        let (_, schema, rules, reader) = match (object["apiVersion"].as_str(), found) {
            _ if !object["kind"].is_string() => return fault("kind", "is required".into()),
            (None, _) => return fault("apiVersion", "is required".into()),
            (Some(VERSION), Some(found)) => found,
            (Some(VERSION), None) => {
                return fault(
                    "kind",
                    format!("must be one of {}", list(self.kinds.iter().map(|k| k.0))),
                );
            }
            (Some(other), _)
                if other.to_lowercase().starts_with("baton")
                    || (found.is_some() && !other.contains('/')) =>
            {
                return fault("apiVersion", format!("must be {VERSION}"));
            }
            _ => return None,
        };
        let fields = object.as_object_mut()?;
        let mut envelope = Map::from_iter(
            ["apiVersion", "kind", "metadata"]
                .iter()
                .filter_map(|key| fields.remove_entry(*key)),
        );
        fields.remove("status");
        let mut faults = check_metadata(envelope.get("metadata").unwrap_or(&Value::Null));
        self.check(schema, object, "", &mut faults);
        object.as_object_mut()?.append(&mut envelope);
        // Rules count on the types.
        if faults.is_empty()
            && let Err(errors) = self.validator.validate_compiled(rules, object, None)
        {
            let field = |path: String| {
                if path.is_empty() {
                    "metadata.name".into()
                } else {
                    path
                }
            };
            faults.extend(
                errors
                    .into_vec()
                    .into_iter()
                    .map(|error| (field(error.field_path), error.message)),
            );
        }
        if faults.is_empty()
            && let Err(error) = reader(object)
        {
            faults.push(("spec".into(), error.to_string()));
        }
        Some(faults)
    }

    fn check(&self, schema: &Value, value: &mut Value, field: &str, faults: &mut Vec<Fault>) {
        // kubectl sends 2.0 as 2.
        if let Some(whole) = value
            .as_f64()
            .filter(|number| value.is_f64() && number.fract() == 0.0 && number.abs() < 1e15)
        {
            *value = (whole as i64).into();
        }
        if let Some(message) = self.objection(schema, value) {
            return faults.push((field.into(), message));
        }
        let inside = |key: &str| {
            if field.is_empty() {
                key.to_owned()
            } else {
                format!("{field}.{key}")
            }
        };
        match value {
            Value::Array(items) => {
                for (index, item) in items.iter_mut().enumerate() {
                    self.check(&schema["items"], item, &format!("{field}[{index}]"), faults);
                }
                faults.extend(
                    repeated(schema, items)
                        .map(|index| (format!("{field}[{index}]"), "Duplicate value".into())),
                );
            }
            Value::Object(fields) => {
                fields.retain(|key, value| {
                    !value.is_null()
                        || (schema["properties"].is_object() && schema["properties"][key].is_null())
                });
                for (key, property) in schema["properties"].as_object().into_iter().flatten() {
                    if !property["default"].is_null() {
                        fields.entry(key).or_insert(property["default"].clone());
                    }
                }
                let required = schema["required"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .filter_map(Value::as_str);
                faults.extend(
                    required
                        .filter(|key| !fields.contains_key(*key))
                        .map(|key| (inside(key), "is required".into())),
                );
                for (key, value) in fields {
                    match schema["properties"]
                        .get(key)
                        .or(schema.get("additionalProperties"))
                    {
                        Some(property) => self.check(property, value, &inside(key), faults),
                        None => faults.push((inside(key), unknown(key, schema))),
                    }
                }
            }
            _ => {}
        }
    }

    /// To the value itself, whatever is inside it.
    fn objection(&self, schema: &Value, value: &Value) -> Option<String> {
        let (found, measure, [least, most], unit) = match value {
            Value::String(text) => (
                "string",
                text.chars().count() as f64,
                ["minLength", "maxLength"],
                " characters",
            ),
            Value::Array(items) => (
                "array",
                items.len() as f64,
                ["minItems", "maxItems"],
                " items",
            ),
            Value::Object(fields) => (
                "object",
                fields.len() as f64,
                ["minProperties", "maxProperties"],
                " entries",
            ),
            Value::Number(n) => (
                if n.is_f64() { "number" } else { "integer" },
                n.as_f64()?,
                ["minimum", "maximum"],
                "",
            ),
            Value::Bool(_) => ("boolean", 0.0, ["", ""], ""),
            Value::Null => ("null", 0.0, ["", ""], ""),
        };
        let matches = |pattern: &str, text| {
            let mut patterns = self.patterns.lock().unwrap_or_else(PoisonError::into_inner);
            patterns
                .entry(pattern.into())
                .or_insert_with(|| Regex::new(pattern).ok())
                .as_ref()
                .is_none_or(|p| p.is_match(text))
        };
        let bound = |word: &str, or_equal: &str, key: &str| match unit {
            "" => format!("should be {or_equal} than or equal to {}", schema[key]),
            _ => format!("should have at {word} {}{unit}", schema[key]),
        };
        Some(
            match (
                schema["type"].as_str(),
                schema["enum"].as_array(),
                schema["pattern"].as_str().zip(value.as_str()),
            ) {
                (Some("string"), ..) if matches!(value, Value::Number(_) | Value::Bool(_)) => {
                    format!(
                        "must be of type string, and YAML reads it as the {found} {value}: put it in quotes"
                    )
                }
                _ if schema["x-kubernetes-int-or-string"] == true
                    && !matches!(found, "integer" | "string") =>
                {
                    "must be an integer, or text in quotes".into()
                }
                (Some(wanted), ..) if wanted != found => {
                    format!("must be of type {wanted}, not {found}")
                }
                (_, Some(allowed), _) if !allowed.contains(value) => {
                    format!(
                        "{value} is not one of {}",
                        list(allowed.iter().filter(|value| !value.is_null()))
                    )
                }
                (.., Some((pattern, text))) if !matches(pattern, text) => {
                    format!("{value} should match {pattern}")
                }
                _ if schema[least].as_f64().is_some_and(|least| measure < least) => {
                    bound("least", "greater", least)
                }
                _ if schema[most].as_f64().is_some_and(|most| measure > most) => {
                    bound("most", "less", most)
                }
                _ => return None,
            },
        )
    }
}

/// The first item of a set or a keyed list that an earlier one has the identity of.
fn repeated(schema: &Value, items: &[Value]) -> Option<usize> {
    let identity = |item: &Value| match schema["x-kubernetes-list-map-keys"].as_array() {
        Some(keys) => list(keys.iter().filter_map(|key| item.get(key.as_str()?))),
        None => item.to_string(),
    };
    let (is_unique, mut seen) = (
        matches!(
            schema["x-kubernetes-list-type"].as_str(),
            Some("set" | "map")
        ),
        std::collections::HashSet::new(),
    );
    items
        .iter()
        .position(|item| is_unique && !seen.insert(identity(item)))
}

fn unknown(key: &str, schema: &Value) -> String {
    let known = schema["properties"]
        .as_object()
        .into_iter()
        .flat_map(Map::keys);
    match known.clone().find(|known| {
        known.to_lowercase().trim_end_matches('s') == key.to_lowercase().trim_end_matches('s')
    }) {
        Some(near) => format!("is an unknown field; did you mean {near}?"),
        None => format!("is an unknown field; here are {}", list(known)),
    }
}

fn check_metadata(metadata: &Value) -> Vec<Fault> {
    let mut faults = Vec::new();
    if !metadata["name"].as_str().is_some_and(is_name) {
        faults.push((
            "metadata.name".into(),
            "must be text of lower-case letters, digits, '-' and '.'".into(),
        ));
    }
    if metadata["namespace"]
        .as_str()
        .is_some_and(|name| !is_name(name) || name.contains('.') || name.len() > 63)
    {
        faults.push((
            "metadata.namespace".into(),
            "must be up to 63 lower-case letters, digits and '-'".into(),
        ));
    }
    for key in metadata["annotations"]
        .as_object()
        .into_iter()
        .flat_map(Map::keys)
    {
        faults.extend(label_fault(&key.to_lowercase(), "").map(|_| {
            (
                format!("metadata.annotations.{key}"),
                "is not a valid key".into(),
            )
        }));
    }
    for (key, value) in metadata["labels"].as_object().into_iter().flatten() {
        let fault = value
            .as_str()
            .map_or(Some("must be of type string: put it in quotes"), |value| {
                label_fault(key, value)
            });
        faults.extend(fault.map(|fault| (format!("metadata.labels.{key}"), fault.into())));
    }
    if faults.is_empty() {
        match serde_json::from_value::<kube::api::ObjectMeta>(metadata.clone())
            .map(|read| serde_json::json!(read))
        {
            Ok(read) => faults.extend(
                metadata
                    .as_object()
                    .into_iter()
                    .flatten()
                    .filter(|(key, value)| !value.is_null() && read.get(key).is_none())
                    .map(|(key, _)| (format!("metadata.{key}"), "is an unknown field".into())),
            ),
            Err(error) => faults.push(("metadata".into(), error.to_string())),
        }
    }
    faults
}

pub fn label_fault(key: &str, value: &str) -> Option<&'static str> {
    let is_word = |text: &str| {
        let is_plain = |c: char| c.is_ascii_alphanumeric();
        text.len() <= 63
            && text.starts_with(is_plain)
            && text.ends_with(is_plain)
            && text.chars().all(|c| is_plain(c) || "-_.".contains(c))
    };
    let is_key = key.split_once('/').map_or(is_word(key), |(prefix, name)| {
        is_name(prefix) && is_word(name)
    });
    (!is_key || !(value.is_empty() || is_word(value)))
        .then_some("a label's key and value are up to 63 letters, digits, '-', '_' and '.', with a letter or digit at each end")
}
