//! The gateway's pure core: it has no I/O, and takes time as an argument.
//!
//! The program around it is in `daemon/`, and the eBPF fast path is in `bpf/`. Start reading at
//! [`pipeline`]. Each module uses only those below it in this table:
//!
//! | module | job |
//! | --- | --- |
//! | [`pipeline`] | decides what happens to each packet, and applies the operator's updates |
//! | [`self_test`] | what to test beyond the engines, with which packets, and what a result means |
//! | [`offload`] | turns rules into entries of the fast path's maps, and keeps packets in order |
//! | [`protection`] | what to leave out of the rules, so that none cuts the gateway off |
//! | `metering` | data off, rate limits and usage records |
//! | `rules` | the configuration and the sessions, checked and indexed |
//! | `service_class` | what one gateway tells the next about a packet |
//! | `ip` | reads and edits the user's IP packet |
//! | [`layout`] | the memory that is shared with the fast path, byte for byte |
//! | `verdict` | what can become of a packet |
//!
//! [`checkpoint`] (the file on disk) and [`merge`] (segment coalescing for the TUN device) stand
//! alone.

pub mod checkpoint;
mod deprecated;
mod ip;
pub mod layout;
#[cfg(has_c_layout)]
mod layout_check;
pub mod merge;
mod metering;
pub mod offload;
pub mod pipeline;
pub mod protection;
mod rules;
pub mod self_test;
mod service_class;
mod verdict;

pub use rules::SessionId;
