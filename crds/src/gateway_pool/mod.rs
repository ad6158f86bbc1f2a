//! The kind GatewayPool: the gateways of one site.

mod network;
mod spec;
mod status;

pub use network::{FastPath, NetworkAttachment, NetworkMode, PoolNetwork};
pub use spec::{GatewayPool, GatewayPoolSpec, Link, LinkGateways, Placement};
pub use status::{
    Engine, Fault, FaultPlace, GatewayPoolStatus, GatewayState, GatewayStatus, MAX_OWNED_PREFIXES,
};
