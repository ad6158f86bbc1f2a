//! One gateway between two hosts, with no Kubernetes: for comparing engines, and for benchmarks.
//!
//! ```text
//! radio 198.18.0.11 ──n3── 198.18.0.21 gateway 203.0.113.21 ──n6── 203.0.113.10 internet
//! ```

mod fake_operator;
mod frames;
mod gateway;
mod packets;
mod topology;

pub use frames::Tap;
pub use gateway::{GatewayUnderTest, OperatorSite};
pub use packets::{g_pdu, udp};
pub use topology::{EGRESS, GATEWAY, INTERNET, RADIO, Side, Testbed, offload};
