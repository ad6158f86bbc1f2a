//! The pure core of Baton's operator: objects and gateways' reports go in, and rules for gateways
//! and statuses come out. The core has no I/O and no async, and it takes the time as an argument.
//!
//! [`Domain`] is the entry point. Each module uses only those in the rows below its own:
//!
//! | module | job |
//! | --- | --- |
//! | `dry_run` | runs a domain on manifests, with gateways that accept everything |
//! | `domain` | holds all state, takes inputs, and decides what to work on next |
//! | `explain`, `status` | word the planner's decisions; make the statuses of all kinds but UEs |
//! | `planner`, `gateway_config` | make each session's rules; make the rules outside sessions |
//! | `warnings` | finds likely mistakes in objects that are valid |
//! | `access`, `health` | decide who may reach a subnet; decide which gateways are usable |
//! | `topology` | resolves the references and conflicts between objects |
//! | `allocator`, `outbox` | hold addresses and TEIDs; hold what each gateway has acknowledged |
//! | `store`, `sweep` | hold the objects; track when an edit is in force for every UE |

mod access;
mod allocator;
mod cluster_ranges;
mod digest;
mod domain;
mod dry_run;
mod explain;
mod family;
mod gateway_config;
mod health;
mod objects;
mod observed;
mod outbox;
mod planner;
mod prefixes;
mod problem;
mod queue;
mod selectors;
mod session_id;
mod status;
mod store;
mod sweep;
mod timing;
mod topology;
mod warnings;

pub use cluster_ranges::{ClusterRanges, PodAddresses};
pub use digest::digest;
pub use domain::{
    AddressUse, DataOffChange, Domain, Effects, Input, MetricsSnapshot, Outcome, Procedure,
    ProcedureResult,
};
pub use dry_run::DryRun;
pub use explain::{CandidateKind, Explanation};
pub use family::Family;
pub use observed::GatewayHello;
pub use queue::{Priority, PriorityQueue};
pub use selectors::{GATEWAY_SELECTOR, POOL_LABEL, pool_selector};
pub use store::{Change, StatusWrite};
pub use timing::Timing;
pub use warnings::Warning;
