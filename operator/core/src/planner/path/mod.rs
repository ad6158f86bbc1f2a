//! Selects the path that a session should have at a location.
//!
//! A path is worked out afresh each time, so tunnels cannot pile up. The paths that the session
//! already has only supply gateways, addresses and TEIDs to reuse. `selector` is the entry point:
//!
//! 1. `pinning` keeps the present gateways if the base station cannot be given a new endpoint.
//! 2. Otherwise `route` chooses gateways. It asks `local_network` for the local gateway's pool,
//!    `anchor` for the anchor, `gateways` for a member of each pool, and `relays` to join them up.
//! 3. `tunnels` gives that route its addresses and TEIDs.
//! 4. For a prepared handover, `forwarding` adds the indirect forwarding tunnel.

mod anchor;
mod context;
mod forwarding;
mod gateways;
pub mod hops;
mod local_network;
mod pinning;
mod relays;
mod route;
mod selector;
mod split_uplink;
mod tunnels;

pub use anchor::{
    AddressSupply, AnchorBasis, AnchorGatewayRule, address_supply, anchor_gateway_rule,
    choose_anchor_pool,
};
pub use context::PathContext;
pub use forwarding::forwarding_downlink;
pub use local_network::{
    Candidate, Criterion, Exclusion, local_network_candidate, segments_on_path,
};
pub use selector::{KeepReason, PathSelector};
