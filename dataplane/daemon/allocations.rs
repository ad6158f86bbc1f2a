//! Counts the forwarding thread's heap allocations, to show that ordinary packets cause none.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

/// The number of allocations by counted threads.
static TOTAL: AtomicU64 = AtomicU64::new(0);

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

thread_local! {
    /// Whether this thread's allocations are counted.
    static IS_COUNTED: Cell<bool> = const { Cell::new(false) };
}

/// The system's allocator, with a count of its use.
struct CountingAllocator;

/// Counts the calling thread's allocations from now on.
pub fn count_this_thread() {
    IS_COUNTED.set(true);
}

/// Returns how many allocations have been counted.
pub fn total() -> u64 {
    TOTAL.load(Relaxed)
}

/// Counts one allocation, if the calling thread is counted.
fn count_allocation() {
    if IS_COUNTED.get() {
        TOTAL.fetch_add(1, Relaxed);
    }
}

#[expect(
    unsafe_op_in_unsafe_fn,
    reason = "each body has just that one unsafe call"
)]
// SAFETY: each call goes to the system's allocator unchanged, under its caller's guarantees.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count_allocation();
        System.alloc(layout)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count_allocation();
        System.alloc_zeroed(layout)
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count_allocation();
        System.realloc(pointer, layout, size)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        System.dealloc(pointer, layout);
    }
}
