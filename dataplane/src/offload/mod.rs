//! What the pipeline tells the fast path.

mod map_update;

pub use map_update::MapUpdate;
