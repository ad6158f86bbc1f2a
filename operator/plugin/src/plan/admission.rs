//! Checks one object as the API server would, by the CRDs that are built into the plugin.
//!
//! The checks run in stages, and each stage only if the last has found nothing: the kind and the
//! version; the metadata and the schema; the CEL rules, which count on the schema's types; and last
//! whether the operator's Rust type can read the object.

use std::sync::LazyLock;

use baton_crds::{
    BaseStation, DataNetwork, GatewayPool, LocalNetwork, Pattern, Subnet, UserEquipment,
};
use kube_cel::{CompiledSchema, Validator, compile_schema};
use serde_json::{Map, Value};

use super::{
    metadata::check_metadata,
    schema::{FieldError, check_and_default},
};
use crate::{
    kind::{API_VERSION, Kind, Object},
    output::comma_list,
};

/// The top-level fields that every object has, and that a CRD's schema need not describe.
const STANDARD_FIELDS: [&str; 3] = ["apiVersion", "kind", "metadata"];

/// Includes the text of a generated CRD.
macro_rules! crd_manifest {
    ($file:literal) => {
        include_str!(concat!("../../../../crds/manifests/", $file))
    };
}

/// The CRDs of all kinds.
static CRDS: LazyLock<[Crd; 6]> = LazyLock::new(|| {
    [
        Crd::load::<GatewayPool>(crd_manifest!("gatewaypools.yaml")),
        Crd::load::<BaseStation>(crd_manifest!("basestations.yaml")),
        Crd::load::<DataNetwork>(crd_manifest!("datanetworks.yaml")),
        Crd::load::<LocalNetwork>(crd_manifest!("localnetworks.yaml")),
        Crd::load::<Subnet>(crd_manifest!("subnets.yaml")),
        Crd::load::<UserEquipment>(crd_manifest!("userequipments.yaml")),
    ]
});

/// The evaluator of CEL rules.
static CEL_VALIDATOR: LazyLock<Validator> = LazyLock::new(Validator::new);

/// The result of checking an object.
pub enum Admission {
    /// The object is Baton's, or is meant to be. It is valid if there are no errors.
    Checked(Vec<FieldError>),
    /// The object belongs to another API group.
    OtherApi,
}

/// Checks an object, fills in its defaults, and drops its status and its nulls.
pub fn admit(object: &mut Value) -> Admission {
    if !object["kind"].is_string() {
        return refuse("kind", "is required");
    }
    let Some(api_version) = object["apiVersion"].as_str() else {
        return refuse("apiVersion", "is required");
    };
    let kind = Kind::of_json(object);
    if api_version != API_VERSION {
        let is_misspelt = api_version.to_lowercase().starts_with("baton");
        let lacks_group = kind.is_some() && !api_version.contains('/');
        if is_misspelt || lacks_group {
            return refuse("apiVersion", &format!("must be {API_VERSION}"));
        }
        return Admission::OtherApi;
    }
    let Some(crd) = CRDS.iter().find(|crd| Some(crd.kind) == kind) else {
        let kinds = comma_list(CRDS.iter().map(|crd| crd.kind));
        return refuse("kind", &format!("must be one of {kinds}"));
    };
    Admission::Checked(crd.check(object))
}

/// The result for an object that has one error.
fn refuse(field: &str, message: &str) -> Admission {
    Admission::Checked(vec![FieldError::new(field, message)])
}

/// What is needed to check the objects of one kind.
struct Crd {
    kind: Kind,
    /// The OpenAPI schema, without that of the status.
    schema: Value,
    /// The schema's CEL rules.
    rules: CompiledSchema,
    /// Tries to read an object into the kind's Rust type.
    try_deserialize: fn(&Value) -> serde_json::Result<()>,
}

impl Crd {
    /// Takes the schema from a CRD's manifest, and compiles its rules.
    fn load<K: Object>(manifest: &str) -> Self {
        let mut crd: Value = serde_saphyr::from_str(manifest).expect("the CRDs are YAML");
        let mut schema = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"].take();
        schema["properties"]["status"] = Value::Null;
        restore_patterns(&mut schema);
        Self {
            kind: K::KIND,
            rules: compile_schema(&schema),
            schema,
            try_deserialize: |object| K::deserialize(object).map(drop),
        }
    }

    /// Returns the errors of the first stage that finds any.
    fn check(&self, object: &mut Value) -> Vec<FieldError> {
        let mut errors = check_metadata(&object["metadata"]);
        errors.extend(self.check_schema(object));
        if !errors.is_empty() {
            return errors;
        }
        let errors = self.check_rules(object);
        if !errors.is_empty() {
            return errors;
        }
        match (self.try_deserialize)(object) {
            Ok(()) => Vec::new(),
            Err(error) => vec![FieldError::new("spec", error.to_string())],
        }
    }

    /// Drops the status, and applies the schema to everything but the standard fields.
    fn check_schema(&self, object: &mut Value) -> Vec<FieldError> {
        let mut standard_fields = Map::new();
        if let Value::Object(fields) = object {
            fields.remove("status");
            for key in STANDARD_FIELDS {
                if let Some(value) = fields.remove(key) {
                    standard_fields.insert(key.into(), value);
                }
            }
        }
        let errors = check_and_default(&self.schema, object);
        if let Value::Object(fields) = object {
            fields.append(&mut standard_fields);
        }
        errors
    }

    /// Evaluates the CEL rules.
    fn check_rules(&self, object: &Value) -> Vec<FieldError> {
        let Err(failures) = CEL_VALIDATOR.validate_compiled(&self.rules, object, None) else {
            return Vec::new();
        };
        let mut errors = Vec::new();
        for failure in failures.into_vec() {
            // The rules on an object as a whole are about its name.
            let field = if failure.field_path.is_empty() {
                "metadata.name"
            } else {
                &failure.field_path
            };
            errors.push(FieldError::new(field, failure.message));
        }
        errors
    }
}

/// Turns the CEL rules that stand for patterns back into patterns, throughout a schema.
///
/// The CEL evaluator compiles a regular expression anew for each value, which is slow for a fleet.
fn restore_patterns(schema: &mut Value) {
    let Value::Object(keywords) = schema else {
        return;
    };
    if !keywords.contains_key("pattern")
        && let Some(Value::Array(rules)) = keywords.get_mut("x-kubernetes-validations")
        && let Some(pattern) = rules.last().and_then(Pattern::text_of_rule)
    {
        rules.pop();
        keywords.insert("pattern".into(), pattern.into());
    }
    for child in keywords.values_mut() {
        restore_patterns(child);
    }
}
