//! The form in which a likely mistake is reported.

use std::fmt::{self, Display};

use kube::{Resource, ResourceExt};
use serde::Serialize;

/// A likely mistake in one field of one object.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Warning {
    pub kind: String,
    pub name: String,
    /// The path of the field, such as `spec.access[0].ues[1]`.
    pub field: String,
    pub message: String,
}

impl Warning {
    pub(super) fn new<K: Resource<DynamicType = ()>>(
        object: &K,
        field: impl Into<String>,
        message: impl Into<String>,
    ) -> Self {
        Self {
            kind: K::kind(&()).into(),
            name: object.name_any(),
            field: field.into(),
            message: message.into(),
        }
    }
}

impl Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            kind,
            name,
            field,
            message,
        } = self;
        write!(f, "{kind} {name}: {field}: {message}")
    }
}

/// The message for a name that leads nowhere.
pub(super) fn missing(kind: &str, name: impl Display) -> String {
    format!("{kind} {name} does not exist")
}
