//! Baton's operator: the shell that connects the pure core, `baton_operator_core`, to the world.
//!
//! Tasks that watch the Kubernetes API (`k8s`), serve gateways (`grpc`), resolve host names (`dns`)
//! and run gateways' pods (`gateway_pods`) all send to one channel (`inputs`). The `controller`
//! reads that channel, calls the core, and hands the core's effects to gateways' streams, to the
//! status writer (`k8s`), to other systems (`export`) and to `metrics`. The module `program` starts
//! all of these, and is the place to begin reading.
//!
//! [`Offline`] runs the core with no cluster, for callers that bring their own objects.

mod controller;
mod deprecated;
mod dns;
mod export;
mod flags;
mod gateway_pods;
mod grpc;
mod inputs;
mod k8s;
mod metrics;
mod offline;
mod pki;
mod program;

#[allow(deprecated)]
pub use deprecated::{Consideration, Rehearsal};
#[doc(hidden)]
#[allow(deprecated)]
pub use deprecated::{duration, salvaged_changes};
pub use offline::Offline;
// These are for Baton's own programs: the operator's `main`, and the signalling front ends.
#[doc(hidden)]
pub use {
    baton_operator_core::Change,
    flags::parse_duration,
    k8s::{Mirror, changes, lenient_changes},
    program::run,
};
