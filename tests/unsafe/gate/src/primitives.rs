//! The store's `primitives.rs`, for loom. The mutex orders memory no more than parking_lot's does.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::time::Duration;

pub use loom::sync::atomic::{AtomicBool, fence};

/// Spinning only repeats what waiting does.
pub const SPINS: usize = 0;

pub struct RawMutex(AtomicBool);

pub fn new_mutex() -> RawMutex {
    RawMutex(AtomicBool::new(false))
}

pub fn fence_after_locking() {
    fence(SeqCst);
}

impl RawMutex {
    pub fn try_lock(&self) -> bool {
        self.0.compare_exchange(false, true, Acquire, Relaxed).is_ok()
    }

    pub fn try_lock_for(&self, _: Duration) -> bool {
        loom::thread::yield_now();
        self.try_lock()
    }

    pub fn is_locked(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub unsafe fn unlock(&self) {
        assert!(self.0.swap(false, Release), "a mutex was unlocked twice");
    }

    pub unsafe fn unlock_fair(&self) {
        unsafe { self.unlock() }
    }
}
