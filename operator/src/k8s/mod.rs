//! The operator's use of the Kubernetes API.
//!
//! - Reading: `watch` turns a watch into a stream of changes, with `lenient_decode` for objects
//!   that a later release has written. `forward` and `cluster_ranges` pass changes to the core.
//! - Writing: `status_writer` sends statuses in the order that `status_queue` chooses, as many at
//!   once as `aimd_limit` allows.
//! - Leading: `leader_election` holds the Lease, and `leadership` tells other tasks the result.

mod aimd_limit;
mod cluster;
mod cluster_ranges;
mod errors;
mod forward;
mod leader_election;
mod leadership;
mod lenient_decode;
mod mirror;
mod status_queue;
mod status_writer;
mod watch;

pub use cluster::Cluster;
pub use cluster_ranges::forward_cluster_ranges;
pub use errors::{is_conflict, is_not_found};
pub use forward::{forward_objects, forward_ues};
pub use leader_election::LeaderElector;
pub use leadership::Leadership;
pub use mirror::Mirror;
pub use status_writer::StatusWriter;
pub use watch::{Watchable, changes, lenient_changes};
