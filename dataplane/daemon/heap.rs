//! The system's allocator, with the forwarding thread's use of it counted.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);

#[global_allocator]
static HEAP: Counted = Counted;

struct Counted;

thread_local! {
    static IS_COUNTED: Cell<bool> = const { Cell::new(false) };
}

pub fn count_this_thread() {
    IS_COUNTED.set(true);
}

fn count() {
    if IS_COUNTED.get() {
        ALLOCATIONS.fetch_add(1, Relaxed);
    }
}

pub fn allocations() -> u64 {
    ALLOCATIONS.load(Relaxed)
}

// SAFETY: each call goes to the system's allocator unchanged, under the promises that its caller made.
#[expect(
    unsafe_op_in_unsafe_fn,
    reason = "each body has just that one unsafe call"
)]
unsafe impl GlobalAlloc for Counted {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count();
        System.alloc(layout)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count();
        System.alloc_zeroed(layout)
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count();
        System.realloc(pointer, layout, size)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        System.dealloc(pointer, layout);
    }
}
