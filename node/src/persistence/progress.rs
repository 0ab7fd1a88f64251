//! How far the running snapshots have come, added up.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Default)]
pub struct SnapshotProgress {
    pub total_keys: AtomicUsize,
    pub written_keys: AtomicUsize,
}

/// One snapshot's part in those figures, taken out again when this is dropped.
pub(super) struct Share {
    progress: &'static SnapshotProgress,
    total_keys: usize,
    written_keys: usize,
}

impl Share {
    pub fn new(progress: &'static SnapshotProgress, total_keys: usize) -> Self {
        progress.total_keys.fetch_add(total_keys, Relaxed);
        Self { progress, total_keys, written_keys: 0 }
    }

    pub fn advance_to(&mut self, written_keys: usize) {
        self.progress.written_keys.fetch_add(written_keys - self.written_keys, Relaxed);
        self.written_keys = written_keys;
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.progress.written_keys.fetch_sub(self.written_keys, Relaxed);
        self.progress.total_keys.fetch_sub(self.total_keys, Relaxed);
    }
}
