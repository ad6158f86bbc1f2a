//! Tells the time in the form that the checkpoint and usage records store.

use std::time::SystemTime;

/// Returns the time of day in milliseconds since 1970.
pub fn unix_millis() -> i64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_millis() as i64
}
