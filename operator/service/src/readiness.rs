//! The flag behind the readiness probe.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

/// Whether the program is ready, as `/readyz` reports it. Clones share one flag.
#[derive(Clone, Debug, Default)]
pub struct Readiness(Arc<AtomicBool>);

impl Readiness {
    /// Marks the program as ready. It then stays ready until it exits.
    pub fn set(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
