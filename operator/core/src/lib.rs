//! The pure core of Baton's operator: objects and gateways' reports go in, and rules for gateways
//! and statuses come out. It has no I/O and no async, and it takes the time as an argument.

mod allocator;
mod digest;
mod domain;
mod dry_run;
mod outbox;
mod planner;
mod problem;
mod queue;
mod selectors;
mod store;
mod timing;
mod topology;

pub use digest::digest;
pub use domain::{
    AddressUse, DataOffChange, Domain, Effects, Input, MetricsSnapshot, Outcome, Procedure,
    ProcedureResult,
};
pub use dry_run::DryRun;
pub use queue::{Priority, PriorityQueue};
pub use selectors::{GATEWAY_SELECTOR, POOL_LABEL, pool_selector};
pub use store::{Change, StatusWrite};
pub use timing::Timing;
pub use topology::{CandidateKind, Explanation, Family, GatewayHello};
