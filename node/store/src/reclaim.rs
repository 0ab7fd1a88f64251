//! Frees big things on a thread of its own, so that deleting them pauses nobody.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};

static PENDING: AtomicUsize = AtomicUsize::new(0);
static FINISHED: AtomicUsize = AtomicUsize::new(0);

static QUEUE: LazyLock<Sender<Box<dyn Send>>> = LazyLock::new(|| {
    let (sender, receiver) = mpsc::channel::<Box<dyn Send>>();
    // If no thread can be had, the receiver is dropped here and every send frees its garbage on the spot.
    let _ = std::thread::Builder::new().name("reclaim".into()).spawn(move || {
        for garbage in receiver {
            drop(garbage);
            FINISHED.fetch_add(1, Relaxed);
            PENDING.fetch_sub(1, Relaxed);
        }
    });
    sender
});

pub(crate) fn free_later(garbage: impl Send + 'static) {
    PENDING.fetch_add(1, Relaxed);
    if QUEUE.send(Box::new(garbage)).is_err() {
        PENDING.fetch_sub(1, Relaxed);
    }
}

/// How many deleted values and flushed tables still hold their memory.
pub fn pending_frees() -> usize {
    PENDING.load(Relaxed)
}

/// How many have been freed in the background since [`forget_finished_frees`].
pub fn finished_frees() -> usize {
    FINISHED.load(Relaxed)
}

pub fn forget_finished_frees() {
    FINISHED.store(0, Relaxed);
}
