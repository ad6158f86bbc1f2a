//! Checks that each description in the generated CRDs can be read alone in `kubectl explain`, and
//! that each pattern and rule has words for the user who breaks it.

use std::{fs, path::Path};

use baton_crds::Pattern;
use serde_json::Value;

/// The openings of a description that leans on some other text.
const DEPENDENT_OPENINGS: [&str; 12] = [
    "It ", "Its ", "They ", "Their ", "Those ", "These ", "Or ", "Of ", "Also ", "Absent",
    "As in ", "The same",
];

/// The fewest words with which a description can say more than the field's name does.
const MIN_WORDS: usize = 6;

/// The most that an object's annotations may hold. `kubectl apply` copies a CRD into one, as JSON.
const ANNOTATION_LIMIT: usize = 256 * 1024;

/// A property of some kind's schema, or that schema's root.
struct Property {
    /// The path as `kubectl explain` takes it, such as `Subnet.spec.cidrs`.
    path: String,
    schema: Value,
}

impl Property {
    fn description(&self) -> &str {
        self.schema["description"].as_str().unwrap_or_default()
    }

    /// The properties directly inside this one, or inside each of its items if it is a list.
    fn children(&self) -> Vec<Property> {
        let object = self.schema.get("items").unwrap_or(&self.schema);
        let mut children = Vec::new();
        if let Some(properties) = object["properties"].as_object() {
            for (name, schema) in properties {
                children.push(Property {
                    path: format!("{}.{name}", self.path),
                    schema: schema.clone(),
                });
            }
        }
        children
    }
}

/// The CRDs in `crds/manifests`.
fn crds() -> Vec<Value> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("manifests");
    let mut crds = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let yaml = fs::read_to_string(entry.unwrap().path()).unwrap();
        crds.push(serde_saphyr::from_str(&yaml).unwrap());
    }
    assert_eq!(crds.len(), 6, "there is one manifest for each kind");
    crds
}

/// Every kind, and every property at any depth.
fn properties() -> Vec<Property> {
    let mut pending = Vec::new();
    for crd in crds() {
        pending.push(Property {
            path: crd["spec"]["names"]["kind"].as_str().unwrap().to_owned(),
            schema: crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"].clone(),
        });
    }
    let mut properties = Vec::new();
    while let Some(property) = pending.pop() {
        pending.extend(property.children());
        properties.push(property);
    }
    properties
}

/// Whether a text has the form of a sentence that needs no other. Some of Kubernetes' own
/// descriptions end in a link, with no full stop.
fn is_standalone_sentence(text: &str) -> bool {
    let words: Vec<&str> = text.split_whitespace().collect();
    let ends_in_link = words
        .last()
        .is_some_and(|word| word.starts_with("https://"));
    let is_dependent = DEPENDENT_OPENINGS
        .iter()
        .any(|opening| text.starts_with(opening));
    text.starts_with(char::is_uppercase)
        && (text.ends_with('.') || ends_in_link)
        && words.len() >= MIN_WORDS
        && !is_dependent
}

#[test]
fn every_property_is_described_in_a_sentence() {
    for property in properties() {
        let description = property.description();
        assert!(
            is_standalone_sentence(description),
            "{}: {description:?}",
            property.path
        );
    }
}

#[test]
fn a_fragment_does_not_count_as_a_sentence() {
    for text in [
        "",
        "Cell identities.",
        "It is for sessions in this slice.",
        "the name of the gateway at this hop.",
        "The name of the gateway at this hop",
    ] {
        assert!(!is_standalone_sentence(text), "{text:?}");
    }
}

/// A field with no comment of its own gets its type's comment, as may its neighbours.
#[test]
fn no_property_shares_its_description_with_its_parent_or_a_sibling() {
    for parent in properties() {
        let mut seen = vec![parent.description().to_owned()];
        for child in parent.children() {
            let description = child.description().to_owned();
            assert!(!seen.contains(&description), "{}", child.path);
            seen.push(description);
        }
    }
}

#[test]
fn the_description_of_an_enum_names_each_value() {
    for property in properties() {
        let Some(values) = property.schema["enum"].as_array() else {
            continue;
        };
        for value in values.iter().filter_map(Value::as_str) {
            let is_named = property.description().contains(&format!("`{value}`"));
            assert!(is_named, "{} does not explain {value}", property.path);
        }
    }
}

/// This fails for an enum that has doc comments on its variants and lacks `plain_enum`.
#[test]
fn describing_the_values_of_an_optional_enum_leaves_null_among_them() {
    for property in properties() {
        if let Some(values) = property.schema["enum"].as_array()
            && property.schema["nullable"] == true
        {
            assert!(values.contains(&Value::Null), "{}", property.path);
        }
    }
}

#[test]
fn the_description_of_a_spec_field_gives_its_default() {
    for property in properties() {
        if !property.path.contains(".spec.") {
            continue;
        }
        let sentence = match &property.schema["default"] {
            Value::String(value) => format!("The default is `{value}`."),
            Value::Number(value) => format!("The default is {value}."),
            Value::Bool(value) => format!("The default is {value}."),
            _ => continue,
        };
        let is_given = property.description().contains(&sentence);
        assert!(is_given, "{} should say: {sentence}", property.path);
    }
}

#[test]
fn each_crd_takes_less_than_half_of_what_kubectl_apply_can_hold() {
    for crd in crds() {
        let size = crd.to_string().len();
        let name = &crd["metadata"]["name"];
        assert!(size < ANNOTATION_LIMIT / 2, "{name} has {size} bytes");
    }
}

#[test]
fn every_pattern_and_every_rule_says_in_words_what_it_wants() {
    for property in properties() {
        let path = &property.path;
        for schema in [&property.schema, &property.schema["items"]] {
            if schema["type"] == "string"
                && let Some(pattern) = schema["pattern"].as_str()
            {
                assert!(Pattern::parse(pattern).is_some(), "{path}: {pattern}");
            }
            let rules = schema["x-kubernetes-validations"].as_array();
            for rule in rules.into_iter().flatten() {
                assert!(rule["message"].is_string(), "{path}: {rule}");
            }
        }
    }
}
