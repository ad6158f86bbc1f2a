//! The planner: from a UE, the topology and the time to rules for each gateway, a status, and the
//! time at which to plan the UE again.
//!
//! There is no code for any one procedure. Attach, handover, idle, breakout and failover are all
//! [`plan`] finding that a session should have other paths than it has:
//!
//! 1. `ue` works out which sessions the UE should have, and plans each.
//! 2. `path` selects the paths that a session should have.
//! 3. `session` switches to those paths, make before break, and gives each gateway's rules.
//!
//! The planner never waits. It goes as far as the gateways' acknowledgements allow, and the domain
//! calls it again when the next one arrives.

mod context;
mod data_off;
mod path;
mod requests;
mod session;
mod suspension;
mod ue;
mod ue_state;

pub use context::{PlanInputs, SessionContext};
pub use path::{
    AddressSupply, AnchorBasis, AnchorGatewayRule, Candidate, Criterion, Exclusion, KeepReason,
    PathContext, PathSelector, address_supply, anchor_gateway_rule, choose_anchor_pool,
    local_network_candidate, segments_on_path,
};
pub use requests::granted_sessions;
pub use session::GatewayRules;
pub use ue::{Plan, plan};
pub use ue_state::UeState;
