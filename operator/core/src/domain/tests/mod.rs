//! Tests of the real planner with real pipelines, joined by queues that a test may hold up.
//!
//! They need no API server and no root. `harness` sets everything up, and `simulation` runs random
//! histories against `invariants`. The other modules each tell short stories on one topic.

mod evidence;
mod explanations;
mod fake_api;
mod fake_gateways;
mod harness;
mod health;
mod invariants;
mod local_networks;
mod mistakes;
mod pinning;
mod procedures;
mod simulation;
mod split_uplink;
mod warnings;
mod wrong_objects;
