//! The gateway's pure core. The program around it is in `bin/baton-gateway`.

pub mod checkpoint;
pub mod merge;
pub mod pipeline;
