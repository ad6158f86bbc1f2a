//! What an assessment of the gateways' health is made from.

use jiff::Timestamp;

use crate::{allocator::Allocator, observed::ObservedState, outbox::Outboxes, timing::Timing};

/// The gateways' reports, their load, and the time.
#[derive(Clone, Copy)]
pub struct HealthInputs<'a> {
    pub observed: &'a ObservedState,
    pub outboxes: &'a Outboxes,
    pub allocator: &'a Allocator,
    pub timing: &'a Timing,
    pub now: Timestamp,
    /// Whether every UE has been planned once. Before that, an empty outbox does not show that its
    /// gateway has no sessions.
    pub all_ues_planned: bool,
}
