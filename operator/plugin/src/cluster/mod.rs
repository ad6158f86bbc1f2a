//! Reaches the API server as kubectl does, and through it the operator and the gateways.
//!
//! [`Flags::connect`] makes a [`Cluster`]. `objects` has its methods for Baton's objects, `ranges`
//! the one for the cluster's own addresses, and `inspection` those that put questions to gateways.

mod connect;
mod error;
mod inspection;
mod objects;
mod ranges;

pub use connect::Flags;
pub use error::{error_message, is_conflict};
pub use objects::{Cluster, patch_params};
