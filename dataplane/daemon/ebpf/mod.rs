//! Loads and attaches the fast path's programs (`bpf/`), and writes their maps.
//!
//! [`FastPath::load`] gives three handles, one for each thread that has a part in the fast path:
//!
//! | handle | used by | to |
//! | --- | --- | --- |
//! | [`Maps`] | the forwarding thread | make the changes that the pipeline asks for |
//! | [`Hooks`] | the control task | keep the programs on the right interfaces |
//! | [`Statistics`] | a scrape of the metrics | read the programs' verdicts |
//!
//! The programs are attached through netlink, which needs no BPF file system. They stay attached,
//! and go on forwarding, when the process is killed. [`crate::datapath`] explains how the next
//! process takes over from them.

mod attached_port;
mod clock;
pub mod detach;
mod forwarding_table;
mod hooks;
mod injector;
mod loader;
mod maps;
mod mode;
mod ports;
mod programs;
mod shared_state;
mod statistics;

pub use clock::{monotonic_now, wait_for_packets_in_flight};
pub use hooks::{EngineStatus, Hooks};
pub use injector::Injector;
pub use loader::{FastPath, MAX_SESSIONS};
pub use maps::Maps;
pub use mode::FastPathMode;
pub use statistics::{Statistics, VerdictCounts};
