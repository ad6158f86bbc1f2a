//! Baton's Kubernetes API: group `baton.dev`, version `v1alpha1`.
//!
//! Field comments become the CRDs' descriptions and `docs/api.md`. The API gains fields and values
//! over time: deserialize specs, and build statuses with `..Default::default()`.

#![allow(
    clippy::duplicated_attributes,
    reason = "print columns share their types"
)]

mod access;
mod base_station;
mod condition;
mod data_network;
mod data_off;
mod deprecated;
mod gateway_pool;
mod interworking;
mod local_network;
mod scalar;
mod schema;
mod selector;
mod subnet;
mod user_equipment;

pub use access::*;
pub use base_station::*;
pub use condition::*;
pub use data_network::*;
pub use data_off::*;
pub use gateway_pool::*;
pub use interworking::*;
pub use local_network::*;
pub use scalar::*;
pub use selector::*;
pub use subnet::*;
pub use user_equipment::*;
