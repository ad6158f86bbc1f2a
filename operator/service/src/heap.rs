//! Returns freed memory to the system, so that a burst of work does not leave the process large.

/// The size from which glibc maps an allocation on its own, and from which it returns free memory.
#[cfg(target_env = "gnu")]
const MALLOC_THRESHOLD_BYTES: nix::libc::c_int = 1 << 20;

/// Stops glibc from adjusting its thresholds.
///
/// By default glibc raises them after the first large allocation, and then keeps what is freed.
pub(crate) fn fix_malloc_thresholds() {
    // SAFETY: `mallopt` takes no pointer.
    #[cfg(target_env = "gnu")]
    unsafe {
        nix::libc::mallopt(nix::libc::M_MMAP_THRESHOLD, MALLOC_THRESHOLD_BYTES);
        nix::libc::mallopt(nix::libc::M_TRIM_THRESHOLD, MALLOC_THRESHOLD_BYTES);
    }
}

/// Returns to the system the memory that has been freed.
pub fn trim() {
    // SAFETY: `malloc_trim` takes no pointer, and may be called at any time.
    #[cfg(target_env = "gnu")]
    unsafe {
        nix::libc::malloc_trim(0);
    }
}
