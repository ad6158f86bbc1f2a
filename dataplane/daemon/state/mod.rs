//! Keeps the state folder (`--state-dir`), in which a gateway leaves what the next process needs.
//!
//! The checkpoint holds the rules, and the usage records that are closed and not yet delivered.
//! [`Journal`] keeps it current, and [`UsageBacklog`] adds the records. The counts of open records
//! are in the fast path's maps or, without a fast path, in the [`CounterFile`].
//!
//! A later release must find these files, so their names stay the same.

mod clock;
mod counter_file;
mod folder;
mod journal;
mod usage_backlog;

pub use clock::unix_millis;
pub use counter_file::CounterFile;
pub use folder::{lock_folder, read_checkpoint};
pub use journal::Journal;
pub use usage_backlog::UsageBacklog;
