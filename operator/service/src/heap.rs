//! Keeping the memory that a burst of work has needed from staying with the process.

/// Left to itself, glibc raises its thresholds after the first large allocation, and then keeps what is freed.
pub(crate) fn keep_lean() {
    // SAFETY: it takes no pointer.
    #[cfg(target_env = "gnu")]
    unsafe {
        nix::libc::mallopt(nix::libc::M_MMAP_THRESHOLD, 1 << 20);
        nix::libc::mallopt(nix::libc::M_TRIM_THRESHOLD, 1 << 20);
    }
}

/// Gives back to the system what has been freed.
pub fn trim() {
    // SAFETY: it takes no pointer, and may be called at any time.
    #[cfg(target_env = "gnu")]
    unsafe {
        nix::libc::malloc_trim(0);
    }
}
