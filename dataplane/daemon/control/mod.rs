//! Talks to the operator, over the one gRPC stream that `gateway.proto` defines.
//!
//! The gateway connects and sends a Hello. The operator sends a snapshot and then deltas, each
//! after the gateway has acknowledged the last. The gateway also reports its health, its usage
//! records, downlink for idle UEs and lost tunnels.
//!
//! Forwarding does not need the stream. When it breaks, the last rules stay in force and
//! [`ControlTask`] connects again.

mod connector;
mod credentials;
mod drain;
mod inspection;
mod stream;
mod task;

pub use connector::Connector;
pub use credentials::Credentials;
pub use task::ControlTask;
