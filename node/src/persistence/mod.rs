//! The data on disk: snapshots as RDB, and the append-only file.

pub mod aof;
mod delay;
mod image;
mod load;
mod progress;
mod save;

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, AtomicUsize, Ordering::SeqCst};

pub use aof::load_at_start;
pub use delay::KeyDelay;
pub use image::{Contents, Image};
pub use load::{check, load, load_snapshot};
use parking_lot::{Condvar, Mutex};
pub use save::{SaveStatus, save_if_due, save_instead_of_any_other, start_save};
use slotwise_config::Settings;

use crate::clock;

#[derive(Default)]
pub struct Persistence {
    loaders: AtomicUsize,
    pub loading_since_ms: AtomicI64,
    pub loaded_bytes: AtomicU64,
    /// 0 if it is not known.
    pub total_bytes_to_load: AtomicU64,
    /// By the last load that was completed.
    pub loaded_keys: AtomicU64,
    pub snapshots: progress::SnapshotProgress,
    has_failed: AtomicBool,
    is_save_cancelled: AtomicBool,
    status: Mutex<SaveStatus>,
    save_ended: Condvar,
}

impl Persistence {
    pub fn new() -> Self {
        let status = Mutex::new(SaveStatus { saved_at_seconds: clock::now_seconds(), ..SaveStatus::default() });
        Self { status, ..Self::default() }
    }

    #[inline]
    pub fn is_loading(&self) -> bool {
        self.loaders.load(SeqCst) > 0
    }

    /// Clients are refused until the result is dropped.
    pub fn start_loading(&'static self) -> Loading {
        self.loaders.fetch_add(1, SeqCst);
        self.loading_since_ms.store(clock::now_ms(), SeqCst);
        self.loaded_bytes.store(0, SeqCst);
        self.total_bytes_to_load.store(0, SeqCst);
        Loading(self)
    }

    /// Whether the last save failed.
    #[inline]
    pub fn has_failed(&self) -> bool {
        self.has_failed.load(SeqCst)
    }

    /// Whether that is a reason to refuse writes.
    #[inline]
    pub fn stops_writes(&self, settings: &Settings) -> bool {
        self.has_failed() && settings.stop_writes_on_bgsave_error && !settings.save.is_empty()
    }

    pub fn status(&self) -> SaveStatus {
        self.status.lock().clone()
    }

    /// The data came from elsewhere, so the file is out of date whatever the count of changes.
    pub fn note_replaced(&self) {
        self.status.lock().is_scheduled_if_saving = true;
    }

    /// Says whether there was a save to cancel.
    pub fn cancel_save(&self) -> bool {
        let status = self.status.lock();
        self.is_save_cancelled.store(status.running_since.is_some(), SeqCst);
        status.running_since.is_some()
    }

    pub fn cancel_save_and_wait(&self) {
        self.cancel_save();
        self.save_ended.wait_while(&mut self.status.lock(), |status| status.running_since.is_some());
    }
}

pub struct Loading(&'static Persistence);

impl Drop for Loading {
    fn drop(&mut self) {
        self.0.loaders.fetch_sub(1, SeqCst);
    }
}
