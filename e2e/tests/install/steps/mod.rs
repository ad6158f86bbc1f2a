//! The steps of the chart's test, by topic. The test in `chart.rs` gives their order.

pub mod access;
pub mod gateway_pods;
mod helpers;
pub mod releases;
pub mod s11;
