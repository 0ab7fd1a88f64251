//! The memory limit. libFuzzer's own only samples resident memory, so it misses a reservation that is never touched.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const LIMIT_BYTES: usize = 64 << 20;

#[global_allocator]
static HEAP: Limited = Limited(AtomicUsize::new(0));

/// Counts the bytes in use.
struct Limited(AtomicUsize);

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Limited {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if self.0.fetch_add(layout.size(), Relaxed) + layout.size() > LIMIT_BYTES {
            self.0.store(0, Relaxed);
            eprintln!("a request for {} bytes takes the heap over its limit", layout.size());
            std::process::abort();
        }
        // SAFETY: the caller's promises are those that `System` asks for.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        self.0.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the pointer came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}
