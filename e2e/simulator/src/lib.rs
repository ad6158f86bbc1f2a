//! What the demo, the lab and the tests do with simulated phones. The phones themselves are in
//! the `baton-simulator` program.

pub mod mobility;
pub mod netns;
pub mod web;
