//! What is wrong with an object, and the conditions that say so.

use std::fmt::Display;

use baton_crds::{ACCEPTED, Condition, Conditions, GatewayName, PROGRAMMED, RESOLVED_REFS, Reason};
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

/// The most problems whose messages one condition shows.
const MAX_MESSAGES: usize = 8;
/// The most things that one message lists by name.
const MAX_LISTED: usize = 8;

/// One thing that is wrong with an object.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub reason: Reason,
    pub message: String,
    /// Whether the object works in spite of the problem, so that it can still be `Programmed`.
    tolerated: bool,
}

/// A kind that other objects refer to by name.
#[derive(Clone, Copy, strum::Display)]
pub enum Referent {
    BaseStation,
    DataNetwork,
    GatewayPool,
    LocalNetwork,
}

impl Problem {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self {
            reason,
            message: message.into(),
            tolerated: false,
        }
    }

    /// The problem of a reference to an object that does not exist.
    pub fn not_found(kind: Referent, name: impl Display) -> Self {
        let reason = match kind {
            Referent::BaseStation => Reason::BaseStationNotFound,
            Referent::DataNetwork => Reason::DataNetworkNotFound,
            Referent::GatewayPool => Reason::GatewayPoolNotFound,
            Referent::LocalNetwork => Reason::LocalNetworkNotFound,
        };
        Self::new(reason, format!("{kind} {name} does not exist"))
    }

    /// The problem of a gateway that its neighbours do not hear.
    pub fn gateway_unreachable(gateway: &GatewayName) -> Self {
        let message = format!("gateway {gateway} does not answer GTP-U echo requests");
        Self::new(Reason::GatewayUnreachable, message)
    }

    /// The problem of a gateway that is not connected, or has not acknowledged its snapshot.
    pub fn gateway_not_ready(gateway: &GatewayName) -> Self {
        let message = format!("gateway {gateway} is not ready");
        Self::new(Reason::GatewayNotReady, message)
    }

    /// Marks the problem as one in spite of which the object works.
    pub fn tolerated(self) -> Self {
        Self {
            tolerated: true,
            ..self
        }
    }

    /// Whether the problem makes a condition false.
    fn shows_in(&self, type_: &str) -> bool {
        self.reason.condition() == type_ || (type_ == PROGRAMMED && !self.tolerated)
    }
}

/// The three conditions of an object that has these problems. `last` holds its present ones.
pub fn conditions(
    problems: &[Problem],
    generation: Option<i64>,
    last: Option<&Conditions>,
    now: Timestamp,
) -> Conditions {
    let mut conditions = Vec::with_capacity(3);
    for type_ in [ACCEPTED, RESOLVED_REFS, PROGRAMMED] {
        let mut condition = condition(type_, problems, generation, now);
        if let Some(last) = last.and_then(|last| last.get(type_))
            && last.status == condition.status
        {
            condition.last_transition_time = last.last_transition_time.clone();
        }
        conditions.push(condition);
    }
    Conditions(conditions)
}

/// One condition, with the reason of its first problem and the messages of the first few.
fn condition(
    type_: &str,
    problems: &[Problem],
    generation: Option<i64>,
    now: Timestamp,
) -> Condition {
    let shown: Vec<&Problem> = problems
        .iter()
        .filter(|problem| problem.shows_in(type_))
        .take(MAX_MESSAGES)
        .collect();
    let mut messages: Vec<&str> = shown.iter().map(|shown| shown.message.as_str()).collect();
    messages.dedup();
    let (status, reason) = match shown.first() {
        Some(first) => ("False", first.reason.to_string()),
        None => ("True", type_.to_owned()),
    };
    Condition {
        type_: type_.into(),
        status: status.into(),
        reason,
        message: messages.join("; "),
        observed_generation: generation,
        last_transition_time: api_time(now),
    }
}

/// A time as the API stores it, in whole seconds, so that a status is equal when it is read back.
pub fn api_time(time: Timestamp) -> Time {
    Time(Timestamp::from_second(time.as_second()).unwrap_or(time))
}

/// Lists the first few of some things in a sentence, and says how many more there are.
pub fn list_some(things: &[impl Display]) -> String {
    let shown = &things[..things.len().min(MAX_LISTED)];
    let mut words: Vec<String> = shown.iter().map(ToString::to_string).collect();
    if things.len() > shown.len() {
        words.push(format!("{} more", things.len() - shown.len()));
    }
    let last = words.pop().unwrap_or_default();
    if words.is_empty() {
        return last;
    }
    format!("{} and {last}", words.join(", "))
}
