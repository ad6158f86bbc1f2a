//! What every Baton program has: logs, health probes, metrics and a clean exit.
//!
//! A program flattens [`Flags`] into its own flags, starts a [`Service`], spawns its tasks on it,
//! and runs it until a signal arrives or a task fails.

mod flags;
pub mod heap;
mod http;
mod logging;
mod readiness;
mod service;
mod signals;

pub use flags::Flags;
pub use readiness::Readiness;
pub use service::Service;
pub use signals::stop_signal;
