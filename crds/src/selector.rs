//! Label selectors, by which access rules pick UEs.
//!
//! These are not Kubernetes' own types, because those have no bounds in their schemas and take any
//! text as an operator. Matching does not use `kube::core::Selector` either: that type owns its
//! keys and values, so each match would first have to copy them.

use std::{collections::BTreeMap, fmt};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::schema::{atomic, plain_enum, rule};

/// A Kubernetes label selector. Every term must hold, so an empty selector matches everything.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Selector {
    /// The labels that a UserEquipment must have, each with exactly the given value, to match the
    /// selector.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub match_labels: BTreeMap<String, String>,
    /// The requirements on labels that a UserEquipment must all meet to match the selector.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(64))]
    pub match_expressions: Vec<Requirement>,
}

/// A requirement on one label.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = rule(
    "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
    "In and NotIn need values; Exists and DoesNotExist take none",
))]
#[non_exhaustive]
pub struct Requirement {
    /// The key of the label that the requirement tests.
    #[schemars(length(min = 1, max = 317))]
    pub key: String,
    /// How the requirement tests its label. With `In`, the label must have one of the listed
    /// values. With `NotIn`, it must be absent or have none of them. With `Exists`, it must be
    /// present, and with `DoesNotExist`, absent.
    pub operator: Operator,
    /// The label values that the operators `In` and `NotIn` compare with. The other operators take
    /// none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(256))]
    pub values: Vec<String>,
}

/// How a requirement tests its label.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[schemars(transform = plain_enum)]
#[non_exhaustive]
pub enum Operator {
    /// The label has one of the listed values.
    In,
    /// The label is absent, or has none of the listed values.
    NotIn,
    /// The label is present.
    Exists,
    /// The label is absent.
    DoesNotExist,
}

impl Selector {
    /// Whether an object with these labels meets every term of the selector.
    pub fn matches(&self, labels: &BTreeMap<String, String>) -> bool {
        for (key, value) in &self.match_labels {
            if labels.get(key) != Some(value) {
                return false;
            }
        }
        self.match_expressions
            .iter()
            .all(|requirement| requirement.matches(labels))
    }
}

impl Requirement {
    /// Whether an object with these labels meets the requirement.
    fn matches(&self, labels: &BTreeMap<String, String>) -> bool {
        let value = labels.get(&self.key);
        let is_listed = value.is_some_and(|value| self.values.contains(value));
        match self.operator {
            Operator::In => is_listed,
            Operator::NotIn => !is_listed,
            Operator::Exists => value.is_some(),
            Operator::DoesNotExist => value.is_none(),
        }
    }

    /// The requirement as one term of `kubectl --selector`.
    fn to_term(&self) -> String {
        let key = &self.key;
        match self.operator {
            Operator::In => format!("{key} in ({})", self.values.join(",")),
            Operator::NotIn => format!("{key} notin ({})", self.values.join(",")),
            Operator::Exists => key.clone(),
            Operator::DoesNotExist => format!("!{key}"),
        }
    }
}

/// Writes the selector in the form that `kubectl --selector` takes.
impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut terms = Vec::new();
        for (key, value) in &self.match_labels {
            terms.push(format!("{key}={value}"));
        }
        for requirement in &self.match_expressions {
            terms.push(requirement.to_term());
        }
        f.write_str(&terms.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_term_must_hold() {
        let labels = BTreeMap::from([("team".to_owned(), "red".to_owned())]);
        for (selector, expected) in [
            ("{}", true),
            ("matchLabels: {team: red}", true),
            ("matchLabels: {team: red, site: a}", false),
            (
                "matchExpressions: [{key: team, operator: In, values: [red, blue]}]",
                true,
            ),
            (
                "matchExpressions: [{key: site, operator: In, values: [a]}]",
                false,
            ),
            (
                "matchExpressions: [{key: team, operator: NotIn, values: [red]}]",
                false,
            ),
            (
                "matchExpressions: [{key: site, operator: NotIn, values: [a]}]",
                true,
            ),
            ("matchExpressions: [{key: team, operator: Exists}]", true),
            (
                "matchExpressions: [{key: team, operator: DoesNotExist}]",
                false,
            ),
        ] {
            let parsed: Selector = serde_saphyr::from_str(selector).unwrap();
            assert_eq!(parsed.matches(&labels), expected, "{selector}");
        }
    }

    #[test]
    fn a_selector_is_displayed_as_kubectl_takes_it_with_values_in_their_own_order() {
        let yaml = "
            matchLabels: {team: red}
            matchExpressions:
              - {key: site, operator: In, values: [b, a]}
              - {key: shift, operator: NotIn, values: [night]}
              - {key: staff, operator: Exists}
              - {key: guest, operator: DoesNotExist}";
        let selector: Selector = serde_saphyr::from_str(yaml).unwrap();
        assert_eq!(
            selector.to_string(),
            "team=red,site in (b,a),shift notin (night),staff,!guest"
        );
    }
}
