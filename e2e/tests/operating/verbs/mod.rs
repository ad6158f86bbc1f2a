//! Tests of the plugin's verbs that need a cluster.

mod access;
mod moves;
mod status;
