//! Locking without the handling of poison.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex. A panic ends the program, so poison needs no handling.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
