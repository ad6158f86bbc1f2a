//! The imports between a crate's modules, read from its source, and the circles among them.

mod circles;
mod modules;

pub use circles::circles;
pub use modules::{Imports, imports};
