//! The real planner and real pipelines, joined by queues that a test may hold up.

mod api;
mod faults;
mod gateways;
mod holding;
mod offices;
mod promises;
mod simulation;
mod stories;
mod world;
