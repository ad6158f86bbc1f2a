//! What the statuses of the topology's objects are made from.

use jiff::Timestamp;

use crate::{
    allocator::Allocator, health::Health, observed::ObservedState, outbox::Outboxes, sweep::Sweep,
    topology::Topology,
};

/// The topology, and all that is known of its gateways.
#[derive(Clone, Copy)]
pub struct StatusInputs<'a> {
    pub topology: &'a Topology,
    pub health: &'a Health,
    pub observed: &'a ObservedState,
    pub outboxes: &'a Outboxes,
    pub allocator: &'a Allocator,
    pub sweep: &'a Sweep,
    pub now: Timestamp,
}
