//! Works out from an object's conditions what is wrong with it.

use std::fmt;

use baton_crds::{Condition, Conditions, Reason};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::kind::Object;

/// Something that is wrong, as a reason for programs and a message for people.
#[derive(Serialize)]
pub struct Problem {
    pub reason: ProblemReason,
    pub message: String,
}

/// The reason for a problem: a false condition's, or one that the plugin finds for itself.
#[derive(PartialEq, Serialize, strum::Display)]
pub enum ProblemReason {
    /// The operator has not yet reported on the object's current generation.
    Pending,
    /// The object cannot be deserialized.
    Unreadable,
    /// A gateway's status has a warning.
    Warning,
    /// A gateway still has sessions after its drain's deadline.
    DrainOverdue,
    /// A gateway or an address pool has no room left.
    Full,
    /// No operator answers.
    NotAnswering,
    /// The namespace has no GatewayPool.
    Empty,
    /// A condition is false for this reason.
    #[serde(untagged)]
    #[strum(to_string = "{0}")]
    Condition(Reason),
    /// A condition is false for a reason that only a newer operator knows.
    #[serde(untagged)]
    #[strum(to_string = "{0}")]
    Unknown(String),
}

impl Problem {
    pub fn new(reason: ProblemReason, message: impl Into<String>) -> Self {
        Self {
            reason,
            message: message.into(),
        }
    }

    /// The problem that an object's conditions show, if any.
    pub fn of_object(object: &impl Object) -> Option<Self> {
        Self::from_conditions(object.conditions(), object.meta().generation)
    }

    /// The problem that a JSON object's conditions show, if any.
    pub fn of_json(object: &Value) -> Option<Self> {
        let conditions = Conditions::deserialize(&object["status"]["conditions"]).ok();
        let generation = object["metadata"]["generation"].as_i64();
        Self::from_conditions(conditions.as_ref(), generation)
    }

    /// Whether the only problem is that the operator has yet to act.
    pub fn is_pending(&self) -> bool {
        self.reason == ProblemReason::Pending
    }

    /// Reports conditions that are missing or stale as pending, and otherwise the first that fails.
    fn from_conditions(conditions: Option<&Conditions>, generation: Option<i64>) -> Option<Self> {
        let conditions: &[Condition] = match conditions {
            Some(conditions) => &conditions.0,
            None => &[],
        };
        let is_current = conditions
            .first()
            .is_some_and(|condition| condition.observed_generation == generation);
        if !is_current {
            let message = "the operator has not acted on its latest edit";
            return Some(Self::new(ProblemReason::Pending, message));
        }
        let failed = conditions.iter().find(|condition| is_failure(condition))?;
        let reason = match Reason::of(failed) {
            Some(reason) => ProblemReason::Condition(reason),
            None => ProblemReason::Unknown(failed.reason.clone()),
        };
        Some(Self::new(reason, &failed.message))
    }
}

/// Whether a condition shows a problem. A detached UE is not programmed, but that is no problem.
fn is_failure(condition: &Condition) -> bool {
    condition.status != "True" && Reason::of(condition) != Some(Reason::Detached)
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.reason, self.message)
    }
}
