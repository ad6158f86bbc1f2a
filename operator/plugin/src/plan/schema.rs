//! Applies a CRD's OpenAPI schema to a value, as the API server does.
//!
//! A JSON Schema validator would not do. The API server also changes the value, by dropping nulls
//! and filling in defaults; it refuses unknown fields that the schema does not forbid; and it has
//! keywords of its own, `x-kubernetes-*`. This module covers the keywords that Baton's CRDs use.

use std::{
    collections::HashMap,
    sync::{LazyLock, Mutex, PoisonError},
};

use baton_crds::Pattern;
use regex::Regex;
use serde_json::{Map, Value};

use crate::output::comma_list;

/// The magnitude below which a whole floating-point number is taken for an integer. An `f64` holds
/// every such number exactly.
const MAX_EXACT_INTEGER: f64 = 1e15;

/// What is wrong with one field of an object.
pub struct FieldError {
    /// The field's path, such as `spec.addressPools[1].cidr`.
    pub field: String,
    pub message: String,
}

impl FieldError {
    pub fn new(field: &str, message: impl Into<String>) -> Self {
        Self {
            field: field.into(),
            message: message.into(),
        }
    }
}

/// The type of a JSON value, named as in a schema's `type`.
#[derive(Clone, Copy, PartialEq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
enum JsonType {
    Null,
    Boolean,
    Integer,
    Number,
    String,
    Array,
    Object,
}

impl From<&Value> for JsonType {
    fn from(value: &Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Bool(_) => Self::Boolean,
            Value::Number(number) if number.is_f64() => Self::Number,
            Value::Number(_) => Self::Integer,
            Value::String(_) => Self::String,
            Value::Array(_) => Self::Array,
            Value::Object(_) => Self::Object,
        }
    }
}

/// Checks a value against a schema, and meanwhile drops its nulls and fills in its defaults.
pub fn check_and_default(schema: &Value, value: &mut Value) -> Vec<FieldError> {
    let mut errors = Vec::new();
    check_value(schema, value, "", &mut errors);
    errors
}

/// Checks the value at `path`, and, if the value itself is right, whatever is inside it.
fn check_value(schema: &Value, value: &mut Value, path: &str, errors: &mut Vec<FieldError>) {
    convert_whole_float(value);
    if let Err(message) = check_constraints(schema, value) {
        errors.push(FieldError::new(path, message));
        return;
    }
    match value {
        Value::Array(items) => check_items(schema, items, path, errors),
        Value::Object(fields) => check_fields(schema, fields, path, errors),
        _ => {}
    }
}

/// Turns 2.0 into 2, as kubectl does before it sends a manifest.
fn convert_whole_float(value: &mut Value) {
    if value.is_f64()
        && let Some(number) = value.as_f64()
        && number.fract() == 0.0
        && number.abs() < MAX_EXACT_INTEGER
    {
        *value = Value::from(number as i64);
    }
}

/// Checks each item of an array, and that no item repeats another where that matters.
fn check_items(schema: &Value, items: &mut [Value], path: &str, errors: &mut Vec<FieldError>) {
    for (index, item) in items.iter_mut().enumerate() {
        check_value(&schema["items"], item, &format!("{path}[{index}]"), errors);
    }
    if let Some((earlier, index)) = first_duplicate(schema, items) {
        let message = format!("Duplicate value: it repeats {path}[{earlier}]");
        errors.push(FieldError::new(&format!("{path}[{index}]"), message));
    }
}

/// The indices of the first two items of a set or a keyed list that have the same identity.
fn first_duplicate(schema: &Value, items: &[Value]) -> Option<(usize, usize)> {
    let list_type = schema["x-kubernetes-list-type"].as_str();
    if !matches!(list_type, Some("set" | "map")) {
        return None;
    }
    let mut seen = HashMap::new();
    for (index, item) in items.iter().enumerate() {
        if let Some(earlier) = seen.insert(item_identity(schema, item), index) {
            return Some((earlier, index));
        }
    }
    None
}

/// What tells a list's item from the others: the values of its keys, or in a set its whole value.
fn item_identity(schema: &Value, item: &Value) -> String {
    match schema["x-kubernetes-list-map-keys"].as_array() {
        Some(keys) => comma_list(keys.iter().filter_map(|key| item.get(key.as_str()?))),
        None => item.to_string(),
    }
}

/// Defaults an object's fields, and checks that they are the right ones and have the right values.
fn check_fields(
    schema: &Value,
    fields: &mut Map<String, Value>,
    path: &str,
    errors: &mut Vec<FieldError>,
) {
    let properties = &schema["properties"];
    // A null counts as absent. A field that the schema does not know stays, to be reported below.
    fields.retain(|key, value| {
        let is_unknown = properties.is_object() && properties[key].is_null();
        is_unknown || !value.is_null()
    });
    if let Some(properties) = properties.as_object() {
        for (key, property) in properties {
            let default = &property["default"];
            if !default.is_null() && !fields.contains_key(key) {
                fields.insert(key.clone(), default.clone());
            }
        }
    }
    if let Some(required) = schema["required"].as_array() {
        for key in required.iter().filter_map(Value::as_str) {
            if !fields.contains_key(key) {
                errors.push(FieldError::new(&field_path(path, key), "is required"));
            }
        }
    }
    for (key, value) in fields {
        let path = field_path(path, key);
        match properties.get(key).or(schema.get("additionalProperties")) {
            Some(field_schema) => check_value(field_schema, value, &path, errors),
            None => errors.push(FieldError::new(&path, unknown_field_message(schema, key))),
        }
    }
}

/// The path of a field of the object at `parent`.
fn field_path(parent: &str, key: &str) -> String {
    if parent.is_empty() {
        key.into()
    } else {
        format!("{parent}.{key}")
    }
}

/// Suggests a field that differs from `key` only in case or a plural's s, or else lists them all.
fn unknown_field_message(schema: &Value, key: &str) -> String {
    let known: Vec<&String> = match schema["properties"].as_object() {
        Some(properties) => properties.keys().collect(),
        None => Vec::new(),
    };
    match known.iter().find(|known| stem(known) == stem(key)) {
        Some(similar) => format!("is an unknown field; did you mean {similar}?"),
        None => format!("is an unknown field; here are {}", comma_list(&known)),
    }
}

/// A field's name in lower case, without a plural's s.
fn stem(key: &str) -> String {
    key.to_lowercase().trim_end_matches('s').into()
}

/// Checks a value itself, whatever is inside it, and reports the first constraint that it breaks.
fn check_constraints(schema: &Value, value: &Value) -> Result<(), String> {
    check_type(schema, value)?;
    if let Some(allowed) = schema["enum"].as_array()
        && !allowed.contains(value)
    {
        let allowed = comma_list(allowed.iter().filter(|allowed| !allowed.is_null()));
        return Err(format!("{value} is not one of {allowed}"));
    }
    if let Some(pattern) = schema["pattern"].as_str().and_then(Pattern::parse)
        && let Some(text) = value.as_str()
        && !matches_pattern(pattern.expression, text)
    {
        return Err(pattern.message());
    }
    match value {
        Value::String(text) => LENGTH.check(schema, text.chars().count()),
        Value::Array(items) => ITEMS.check(schema, items.len()),
        Value::Object(fields) => PROPERTIES.check(schema, fields.len()),
        Value::Number(number) => check_range(schema, number.as_f64().unwrap_or_default()),
        Value::Bool(_) | Value::Null => Ok(()),
    }
}

/// Checks `type` and `x-kubernetes-int-or-string`.
fn check_type(schema: &Value, value: &Value) -> Result<(), String> {
    let found = JsonType::from(value);
    let expected: Option<JsonType> = schema["type"].as_str().and_then(|name| name.parse().ok());
    if expected == Some(JsonType::String) && (value.is_number() || value.is_boolean()) {
        return Err(format!(
            "must be of type string, and YAML reads it as the {found} {value}: put it in quotes"
        ));
    }
    if schema["x-kubernetes-int-or-string"] == true
        && !matches!(found, JsonType::Integer | JsonType::String)
    {
        return Err("must be an integer, or text in quotes".into());
    }
    if let Some(expected) = expected
        && expected != found
    {
        // The pattern of a field that is not text is only words, which say what the field takes.
        if expected != JsonType::String
            && let Some(words) = schema["pattern"].as_str()
        {
            return Err(format!("must be {words}"));
        }
        return Err(format!("must be of type {expected}, not {found}"));
    }
    Ok(())
}

/// Whether text matches a schema's pattern. A pattern that does not compile matches anything.
fn matches_pattern(pattern: &str, text: &str) -> bool {
    /// The patterns that have been compiled, since a large file uses each very many times.
    static COMPILED: LazyLock<Mutex<HashMap<String, Option<Regex>>>> =
        LazyLock::new(Mutex::default);

    let mut compiled = COMPILED.lock().unwrap_or_else(PoisonError::into_inner);
    let regex = compiled
        .entry(pattern.into())
        .or_insert_with(|| Regex::new(pattern).ok());
    regex.as_ref().is_none_or(|regex| regex.is_match(text))
}

/// Checks a number against `minimum` and `maximum`.
fn check_range(schema: &Value, number: f64) -> Result<(), String> {
    let minimum = &schema["minimum"];
    if minimum.as_f64().is_some_and(|minimum| number < minimum) {
        return Err(format!("should be greater than or equal to {minimum}"));
    }
    let maximum = &schema["maximum"];
    if maximum.as_f64().is_some_and(|maximum| number > maximum) {
        return Err(format!("should be less than or equal to {maximum}"));
    }
    Ok(())
}

/// The pair of keywords that bound the size of a string, an array or an object.
struct SizeKeywords {
    min: &'static str,
    max: &'static str,
    /// What the size counts, for messages.
    unit: &'static str,
}

/// The bounds of a string.
const LENGTH: SizeKeywords = SizeKeywords {
    min: "minLength",
    max: "maxLength",
    unit: "characters",
};
/// The bounds of an array.
const ITEMS: SizeKeywords = SizeKeywords {
    min: "minItems",
    max: "maxItems",
    unit: "items",
};
/// The bounds of an object.
const PROPERTIES: SizeKeywords = SizeKeywords {
    min: "minProperties",
    max: "maxProperties",
    unit: "entries",
};

impl SizeKeywords {
    /// Checks a size against the bounds that a schema gives with these keywords.
    fn check(&self, schema: &Value, size: usize) -> Result<(), String> {
        let size = size as f64;
        let min = &schema[self.min];
        if min.as_f64().is_some_and(|min| size < min) {
            return Err(format!("should have at least {min} {}", self.unit));
        }
        let max = &schema[self.max];
        if max.as_f64().is_some_and(|max| size > max) {
            return Err(format!("should have at most {max} {}", self.unit));
        }
        Ok(())
    }
}
