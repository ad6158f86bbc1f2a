//! Takes one session from the paths that it has to the paths that it should have.
//!
//! `advance` is the entry point. It asks `path` for the wanted paths, lets `switch` take the steps
//! towards them, and has `rules` say what each gateway does at the step that was reached.

mod advance;
pub mod interworking;
mod paths;
mod policy;
mod rules;
mod state;
mod status;
mod switch;

pub use advance::{Progress, advance};
pub use interworking::TransferVerdict;
pub use rules::GatewayRules;
pub use state::{LostTunnel, SessionState};
pub use status::status;
