//! Runs the self-tests, in a task of their own. The library's `self_test` explains them.
//!
//! The control task publishes a [`Setup`], and reads the [`Findings`] for its health reports.
//!
//! | file | job |
//! | --- | --- |
//! | `task.rs` | runs one round after another |
//! | `egress.rs` | sends the packets toward each network, and observes how far they get |
//! | `tunnels.rs` | follows the counts of real packets that the host loses |
//! | `base_stations.rs` | words what the engines have heard of each base station |

mod base_stations;
mod egress;
mod task;
mod tunnels;

pub use task::{Findings, SelfTests, Setup};
