//! Tests of the plugin's verbs that need a cluster.

mod access;
mod live_plan;
mod moves;
mod status;
