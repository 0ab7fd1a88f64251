//! A member with its score, in one counted allocation that the table, the tree and their snapshots all point to.
//!
//! It is an `Arc<(f64, [u8])>` with half the header and half the pointer, which is a third of a sorted set's memory.
//! As in an entry, the top 16 bits of the pointer hold a tag for the table.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::atomic::{AtomicU32, Ordering, fence};

use crate::cache::prefetch;
use crate::entry::{ADDRESS_MASK, TAG_SHIFT};
use crate::table::Item;

/// The name follows it.
struct Header {
    owners: AtomicU32,
    name_bytes: u32,
    score: f64,
}

/// Invariant: the untagged pointer holds one of the `owners` of an initialised allocation of `layout(name_bytes)`.
pub(super) struct Member(NonNull<Header>);

// SAFETY: nothing but the atomic count changes after a member is made.
unsafe impl Send for Member {}
// SAFETY: as above.
unsafe impl Sync for Member {}

impl Member {
    pub fn new(name: &[u8], score: f64) -> Self {
        let name_bytes = u32::try_from(name.len()).expect("the protocol bounds members");
        let layout = layout(name_bytes);
        // SAFETY: the layout includes the header, so it is not empty.
        let start = NonNull::new(unsafe { alloc::alloc(layout) }).unwrap_or_else(|| alloc::handle_alloc_error(layout));
        assert!(start.addr().get() <= ADDRESS_MASK, "addresses must fit in 48 bits");
        let header = start.cast::<Header>();
        // SAFETY: the new allocation is aligned for the header, and has room for the name after it.
        unsafe {
            header.write(Header { owners: AtomicU32::new(1), name_bytes, score });
            ptr::copy_nonoverlapping(name.as_ptr(), header.add(1).cast().as_ptr(), name.len());
        }
        Self(header)
    }

    #[inline]
    pub fn name(&self) -> &[u8] {
        // SAFETY: `new` put this many bytes after the header, and this owner keeps them alive.
        unsafe { slice::from_raw_parts(self.start().add(1).cast(), self.header().name_bytes as usize) }
    }

    #[inline]
    pub fn score(&self) -> f64 {
        self.header().score
    }

    #[inline]
    pub fn pair(&self) -> (&[u8], f64) {
        (self.name(), self.score())
    }

    /// Whether both are the same allocation. It reads neither.
    #[inline]
    pub fn is(&self, other: &Self) -> bool {
        self.start() == other.start()
    }

    pub fn allocated_bytes(&self) -> usize {
        layout(self.header().name_bytes).pad_to_align().size()
    }

    #[inline]
    fn start(&self) -> *mut Header {
        self.0.as_ptr().map_addr(|address| address & ADDRESS_MASK)
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: this owner keeps the header alive, and nobody has exclusive access to it.
        unsafe { &*self.start() }
    }
}

impl Item for Member {
    #[inline]
    fn key(&self) -> &[u8] {
        self.name()
    }

    #[inline]
    fn tag(&self) -> u16 {
        (self.0.addr().get() >> TAG_SHIFT) as u16
    }

    #[inline]
    fn set_tag(&mut self, tag: u16) {
        let tagged = self.start().map_addr(|address| address | usize::from(tag) << TAG_SHIFT);
        self.0 = NonNull::new(tagged).expect("the address part is not null");
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.start());
    }
}

impl Clone for Member {
    #[inline]
    fn clone(&self) -> Self {
        // Each owner is part of a different copy of a segment or node, so memory runs out long before this.
        if self.header().owners.fetch_add(1, Ordering::Relaxed) > u32::MAX / 2 {
            std::process::abort();
        }
        Self(self.0)
    }
}

impl Drop for Member {
    #[inline]
    fn drop(&mut self) {
        let layout = layout(self.header().name_bytes);
        // SAFETY: this owner still counts. Only the count is borrowed, as another thread may free the rest at once.
        if unsafe { &(*self.start()).owners }.fetch_sub(1, Ordering::Release) == 1 {
            fence(Ordering::Acquire);
            // SAFETY: this was the last owner, and the fence orders every other's reads before this.
            unsafe { alloc::dealloc(self.start().cast(), layout) }
        }
    }
}

#[inline]
fn layout(name_bytes: u32) -> Layout {
    Layout::from_size_align(size_of::<Header>() + name_bytes as usize, align_of::<Header>())
        .expect("members are far smaller than the address space")
}
