//! Tests both ways to install Baton: `cargo install`, and the Helm chart.
//!
//! They share one test program, so that the compiler gets the time in which the cluster waits.

mod cargo;
mod chart;
mod steps;
