use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::schema::{atomic, rule};

/// A Kubernetes label selector. Every term must hold, so an empty selector matches everything.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Selector {
    /// Labels that must have exactly these values.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub match_labels: BTreeMap<String, String>,
    /// Further tests on labels.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(64))]
    pub match_expressions: Vec<Requirement>,
}

/// A test on one label.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = rule(
    "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
    "In and NotIn need values; Exists and DoesNotExist take none",
))]
#[non_exhaustive]
pub struct Requirement {
    /// The label's key.
    #[schemars(length(min = 1, max = 317))]
    pub key: String,
    /// How the label relates to `values`.
    pub operator: Operator,
    /// The values for `In` and `NotIn`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = atomic(256))]
    pub values: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[non_exhaustive]
pub enum Operator {
    In,
    NotIn,
    Exists,
    DoesNotExist,
}

impl Selector {
    pub fn matches(&self, labels: &BTreeMap<String, String>) -> bool {
        let holds = |test: &Requirement| {
            let value = labels.get(&test.key);
            let listed = value.is_some_and(|value| test.values.contains(value));
            match test.operator {
                Operator::In => listed,
                Operator::NotIn => !listed,
                Operator::Exists => value.is_some(),
                Operator::DoesNotExist => value.is_none(),
            }
        };
        let equal = |(key, value)| labels.get(key) == Some(value);
        self.match_labels.iter().all(equal) && self.match_expressions.iter().all(holds)
    }
}

/// As `kubectl --selector` takes it.
impl std::fmt::Display for Selector {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let labels = self
            .match_labels
            .iter()
            .map(|(key, value)| format!("{key}={value}"));
        let tests = self.match_expressions.iter().map(
            |Requirement {
                 key,
                 operator,
                 values,
             }| match operator {
                Operator::In => format!("{key} in ({})", values.join(",")),
                Operator::NotIn => format!("{key} notin ({})", values.join(",")),
                Operator::Exists => key.clone(),
                Operator::DoesNotExist => format!("!{key}"),
            },
        );
        f.write_str(&Vec::from_iter(labels.chain(tests)).join(","))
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
}
