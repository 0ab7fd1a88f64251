//! What the locks are built from. `tests/unsafe/gate` compiles the locks against a model of this file.

pub(crate) use std::sync::atomic::{AtomicBool, fence};
use std::sync::atomic::{Ordering, compiler_fence};

pub(crate) use parking_lot::RawMutex;
pub(crate) use parking_lot::lock_api::{RawMutex as _, RawMutexFair as _, RawMutexTimed as _};

/// Another thread's command or prefetch is over in about a microsecond. The mutex itself would yield the core sooner.
pub(crate) const SPINS: usize = 100;

pub(crate) fn new_mutex() -> RawMutex {
    RawMutex::INIT
}

/// A full barrier, for a thread that has just taken a mutex.
#[inline]
pub(crate) fn fence_after_locking() {
    // Taking it was one on x86 already, and this is on the path of every command.
    if cfg!(all(target_arch = "x86_64", not(miri))) {
        compiler_fence(Ordering::SeqCst);
    } else {
        fence(Ordering::SeqCst);
    }
}
