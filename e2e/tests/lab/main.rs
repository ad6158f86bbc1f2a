//! End-to-end tests. Each starts a lab of its own, and leaves its logs in `target/runs`.
//!
//! Most begin with `examples/campus.yaml`. There, phone-1 and phone-2 are at enb-east and anchored
//! at east-0, and phone-1 also reaches the subnet `engineering` through office-0. west-0 serves
//! enb-west.
//!
//! A test with `in_time` in its name holds Baton to a tight deadline, so `make test` runs it alone.

mod access;
mod attach;
mod bad_input;
mod control;
mod data_off;
mod domains;
mod faults;
mod foreign_core;
mod handover;
mod health;
mod inspection;
mod interworking;
mod ipv6;
mod live_trace;
mod manifests;
mod offices;
mod paths;
mod policies;
mod s11;
mod sleep;
mod support;
mod usage;
mod validation;
mod wire;
