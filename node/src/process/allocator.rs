//! jemalloc, with a running count of what is allocated: the figure that `maxmemory` limits.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};

use slotwise_store::Allocation;
use tikv_jemalloc_sys as jemalloc;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const SHARDS: usize = 16;

#[repr(align(128))]
struct Shard(AtomicIsize);

static USED: [Shard; SHARDS] = [const { Shard(AtomicIsize::new(0)) }; SHARDS];

pub fn used_memory() -> usize {
    USED.iter().map(|shard| shard.0.load(Relaxed)).sum::<isize>().max(0) as usize
}

/// Without its threads, jemalloc gives freed pages back only while it is being called.
pub(super) fn return_memory_in_background() {
    switch(c"background_thread", true);
}

/// For the calling thread. Its cache would hand a block that it has just freed straight back, on the same sparse page.
pub fn allocate_without_cache() {
    switch(c"thread.tcache.enabled", false);
}

fn switch(option: &CStr, mut is_on: bool) {
    let value = (&raw mut is_on).cast();
    // SAFETY: the name is a C string, and jemalloc refuses a value of the wrong size.
    unsafe { jemalloc::mallctl(option.as_ptr(), ptr::null_mut(), ptr::null_mut(), value, size_of::<bool>()) };
}

/// Whether over a quarter of the blocks on the page of this allocation are free.
pub fn is_on_sparse_page(allocation: Allocation<'_>) -> bool {
    /// The query's name as numbers, which saves parsing it for each key.
    static QUERY: LazyLock<[usize; 3]> = LazyLock::new(|| {
        let (name, mut numbers, mut length) = (c"experimental.utilization.batch_query", [0; 3], 3);
        // SAFETY: the name is a C string, and there is room for `length` numbers.
        let status = unsafe { jemalloc::mallctlnametomib(name.as_ptr(), numbers.as_mut_ptr(), &raw mut length) };
        assert_eq!(status, 0, "the bundled jemalloc has this query");
        numbers
    });
    let (mut answer, mut answer_bytes) = ([0usize; 3], size_of::<[usize; 3]>());
    let mut address = allocation.address();
    // SAFETY: the query takes one pointer, and writes three words for it. An `Allocation` is a live block of the global
    // allocator, which is this one.
    unsafe {
        let (output, input) = (answer.as_mut_ptr().cast(), (&raw mut address).cast());
        jemalloc::mallctlbymib(QUERY.as_ptr(), QUERY.len(), output, &raw mut answer_bytes, input, size_of::<usize>());
    }
    let [free_blocks, blocks, _] = answer;
    free_blocks * 4 > blocks
}

/// The pages that jemalloc holds: those with a block in use, and free ones that the system has not taken back.
pub struct Pages {
    pub active_bytes: u64,
    pub dirty_bytes: u64,
    pub muzzy_bytes: u64,
}

pub fn allocator_pages() -> Pages {
    let mut epoch = 1u64;
    // SAFETY: the name is a C string, and jemalloc refuses a value of the wrong size. Setting it renews the figures.
    unsafe { jemalloc::mallctl(c"epoch".as_ptr(), ptr::null_mut(), ptr::null_mut(), (&raw mut epoch).cast(), 8) };
    let page_bytes = figure(c"arenas.page");
    Pages {
        active_bytes: figure(c"stats.arenas.4096.pactive") * page_bytes,
        dirty_bytes: figure(c"stats.arenas.4096.pdirty") * page_bytes,
        muzzy_bytes: figure(c"stats.arenas.4096.pmuzzy") * page_bytes,
    }
}

fn figure(name: &CStr) -> u64 {
    let (mut value, mut bytes) = (0usize, size_of::<usize>());
    // SAFETY: the name is a C string, and jemalloc writes no more than `bytes`.
    unsafe { jemalloc::mallctl(name.as_ptr(), (&raw mut value).cast(), &raw mut bytes, ptr::null_mut(), 0) };
    value as u64
}

pub fn return_memory_now() {
    // SAFETY: the name is a C string, in which 4096 means every arena, and this action takes no value.
    unsafe { jemalloc::mallctl(c"arena.4096.purge".as_ptr(), ptr::null_mut(), ptr::null_mut(), ptr::null_mut(), 0) };
}

pub fn allocator_report() -> Vec<u8> {
    extern "C" fn append(report: *mut c_void, text: *const c_char) {
        // SAFETY: jemalloc passes back the pointer given below, and a C string.
        unsafe { (*report.cast::<Vec<u8>>()).extend_from_slice(CStr::from_ptr(text).to_bytes()) }
    }
    let mut report = Vec::new();
    // SAFETY: the report outlives the call, and no options are given.
    unsafe { jemalloc::malloc_stats_print(Some(append), (&raw mut report).cast(), ptr::null()) };
    report
}

struct Counting;

#[inline]
fn count(bytes: isize) {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static MINE: Cell<usize> = const { Cell::new(SHARDS) });
    if MINE.get() == SHARDS {
        MINE.set(NEXT.fetch_add(1, Relaxed) % SHARDS);
    }
    USED[MINE.get() % SHARDS].0.fetch_add(bytes, Relaxed);
}

/// The size class that a request falls in: steps of a quantum, then four to each doubling. `realloc` relies on it.
#[inline]
fn size_class(size: usize) -> isize {
    /// 8 bytes in a build from the checkout, and jemalloc's own 16 in one that does not see `.cargo/config.toml`.
    const QUANTUM: usize = if jemalloc::MALLOC_ALIGNMENT > 8 { 16 } else { 8 };
    // How large sizes are rounded depends on jemalloc's release and on the page size.
    if size > 8192 {
        // SAFETY: this only computes a size.
        return unsafe { jemalloc::nallocx(size, 0) } as isize;
    }
    let step_mask = match size {
        ..=8 => 7,
        9..=64 => QUANTUM - 1,
        _ => (1 << (size - 1).ilog2()) / 4 - 1,
    };
    ((size + step_mask) & !step_mask) as isize
}

/// With size classes 8 bytes apart, no more than that alignment comes unasked.
#[inline]
fn flags(layout: Layout) -> c_int {
    if layout.align() <= 8 { 0 } else { jemalloc::MALLOCX_ALIGN(layout.align()) }
}

// SAFETY: every call passes jemalloc the size and alignment that the caller vouches for.
unsafe impl GlobalAlloc for Counting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(size_class(layout.size()));
        // SAFETY: the caller guarantees a size above zero.
        unsafe {
            match flags(layout) {
                0 => jemalloc::malloc(layout.size()).cast(),
                flags => jemalloc::mallocx(layout.size(), flags).cast(),
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(size_class(layout.size()));
        // SAFETY: as for `alloc`.
        unsafe { jemalloc::mallocx(layout.size(), flags(layout) | jemalloc::MALLOCX_ZERO).cast() }
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-size_class(layout.size()));
        // SAFETY: the caller guarantees that the pointer was allocated here with this layout.
        unsafe { jemalloc::sdallocx(pointer.cast(), layout.size(), flags(layout)) }
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        let growth = size_class(new_size) - size_class(layout.size());
        if growth == 0 {
            return pointer;
        }
        count(growth);
        // SAFETY: as for `dealloc`, with a new size above zero.
        unsafe { jemalloc::rallocx(pointer.cast(), new_size, flags(layout)).cast() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn size_classes_are_those_of_jemalloc() {
        for size in (1..20_000).chain([65_537, 1 << 20, (1 << 20) + 1]) {
            // SAFETY: this only computes a size.
            assert_eq!(size_class(size) as usize, unsafe { jemalloc::nallocx(size, 0) }, "for {size} bytes");
        }
    }
}
