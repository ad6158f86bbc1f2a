//! What is wrong with an object, and the conditions that say so.

use baton_crds::{ACCEPTED, Condition, Conditions, PROGRAMMED, RESOLVED_REFS, Reason};
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub reason: Reason,
    pub message: String,
    /// The object works in spite of it, so it does not show in `Programmed`.
    tolerated: bool,
}

impl Problem {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self {
            reason,
            message: message.into(),
            tolerated: false,
        }
    }

    pub fn not_found(reason: Reason, name: &impl std::fmt::Display) -> Self {
        let kind = format!("{reason:?}");
        Self::new(
            reason,
            format!(
                "{} {name} does not exist",
                kind.trim_end_matches("NotFound")
            ),
        )
    }

    pub fn unreachable(gateway: &baton_crds::GatewayName) -> Self {
        Self::new(
            Reason::GatewayUnreachable,
            format!("gateway {gateway} does not answer GTP-U echo requests"),
        )
    }

    pub fn tolerated(self) -> Self {
        Self {
            tolerated: true,
            ..self
        }
    }
}

/// Each condition takes the reason of its first problem, and the messages of the first few.
pub fn conditions(
    problems: &[Problem],
    generation: Option<i64>,
    last: Option<&Conditions>,
    now: Timestamp,
) -> Conditions {
    let condition = |type_: &str| {
        let shows =
            |p: &&Problem| p.reason.condition() == type_ || (type_ == PROGRAMMED && !p.tolerated);
        let found: Vec<_> = problems.iter().filter(shows).take(8).collect();
        let status = if found.is_empty() { "True" } else { "False" };
        let unchanged = last
            .and_then(|last| last.get(type_))
            .filter(|last| last.status == status);
        let mut messages: Vec<_> = found
            .iter()
            .map(|problem| problem.message.as_str())
            .collect();
        messages.dedup();
        Condition {
            type_: type_.into(),
            status: status.into(),
            reason: found
                .first()
                .map_or(type_.into(), |problem| format!("{:?}", problem.reason)),
            message: messages.join("; "),
            observed_generation: generation,
            last_transition_time: unchanged
                .map_or(api_time(now), |last| last.last_transition_time.clone()),
        }
    };
    Conditions([ACCEPTED, RESOLVED_REFS, PROGRAMMED].map(condition).into())
}

/// The API keeps whole seconds, and a status must compare equal when it is read back.
pub fn api_time(time: Timestamp) -> Time {
    Time(Timestamp::from_second(time.as_second()).unwrap_or(time))
}
