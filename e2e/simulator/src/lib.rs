//! The tools with which the demo, the lab and the tests drive simulated phones.
//!
//! The phones and base stations themselves are in the `baton-simulator` program.

pub mod mobility;
pub mod netns;
pub mod web;
