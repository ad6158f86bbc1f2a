//! The kind GatewayPool: the gateways of one site.

mod network;
mod spec;
mod status;

pub use network::{FastPath, NetworkAttachment, NetworkMode, PoolNetwork};
pub use spec::{GatewayPool, GatewayPoolSpec, Link, LinkGateways, Placement};
pub use status::{Engine, GatewayPoolStatus, GatewayState, GatewayStatus, MAX_OWNED_PREFIXES};
