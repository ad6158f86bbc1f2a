//! What a gateway remembers of a session's traffic: what is exempt from data off, how fast it
//! goes, and how much there was.
//!
//! Each step happens once on a packet's path:
//!
//! | step | uplink | downlink |
//! | --- | --- | --- |
//! | [`Meters::classify`] | where it leaves the path | where it enters the path |
//! | [`Meters::enforce_rate_limit`] | at the first hop | at its first buffer, or the first hop |
//! | [`Meters::count`] | where it leaves the path | at the first hop |
//!
//! `bpf/meter.h` does the same for the fast path, in the same counters.

mod app_detection;
mod classify;
mod exemption_match;
mod flow;
mod handshake;
mod meters;
mod recent;
mod usage;

#[cfg(has_c_layout)]
pub use self::{
    flow::{SIP_PORT, TLS_PORT},
    meters::BURST_NS,
};
pub use meters::{Charge, Meters};
pub use usage::ClosedRecord;
