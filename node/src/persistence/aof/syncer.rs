//! The thread that calls fsync. Whatever is written during one call shares the next.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use slotwise_config::SyncPolicy;

use super::increment::Increment;
use super::{Aof, POLL_INTERVAL};
use crate::clock;
use crate::node::Node;

const SYNC_INTERVAL: Duration = Duration::from_secs(1);

/// An fsync that takes longer holds new writes, which bounds what a power cut can take under `everysec`.
const OVERDUE_AFTER_MS: i64 = 2000;

#[derive(Default)]
pub struct Syncer {
    /// `DEBUG STALL-FSYNC 1`.
    pub is_stalled: AtomicBool,
    /// How many calls have begun.
    pub calls: AtomicU64,
    /// When the running fsync began; 0 if there is none.
    started_ms: AtomicI64,
    work: Mutex<Work>,
    changed: Condvar,
    finished: Condvar,
}

#[derive(Default)]
struct Work {
    /// A file, and how far the journal is written into it.
    unsynced: Option<(Arc<Increment>, u64)>,
    policy: SyncPolicy,
    /// The journal up to here is to be synced now, whatever the policy.
    demanded: u64,
}

impl Syncer {
    pub fn is_running(&self) -> bool {
        self.started_ms.load(SeqCst) != 0
    }

    pub(super) fn is_overdue(&self) -> bool {
        let started_ms = self.started_ms.load(SeqCst);
        started_ms != 0 && clock::now_ms() - started_ms > OVERDUE_AFTER_MS
    }

    pub(super) fn set_policy(&self, policy: SyncPolicy) {
        self.work.lock().policy = policy;
        self.changed.notify_one();
    }

    pub(super) fn demand(&self, end: u64) {
        let mut work = self.work.lock();
        work.demanded = work.demanded.max(end);
        self.changed.notify_one();
    }

    pub(super) fn offer(&self, file: &Arc<Increment>, end: u64) {
        let mut work = self.work.lock();
        // With something on offer already, the thread is busy, or waiting for its time to come.
        if work.unsynced.replace((Arc::clone(file), end)).is_none() {
            self.changed.notify_one();
        }
    }

    pub(super) fn withdraw(&self) {
        self.work.lock().unsynced = None;
    }

    fn next(&self, synced: u64, due_at: Instant) -> (Arc<Increment>, u64) {
        let mut work = self.work.lock();
        loop {
            let is_timed = work.policy == SyncPolicy::EverySecond;
            let is_due =
                work.policy == SyncPolicy::Always || work.demanded > synced || (is_timed && Instant::now() >= due_at);
            if let Some(unsynced) = work.unsynced.take_if(|_| is_due) {
                return unsynced;
            }
            if is_timed && work.unsynced.is_some() {
                self.changed.wait_until(&mut work, due_at);
            } else {
                self.changed.wait(&mut work);
            }
        }
    }
}

impl Aof {
    /// Returns when the journal is synced up to here, or after `patience`.
    pub fn wait_until_synced(&self, end: u64, patience: Duration) {
        self.syncer.finished.wait_while_for(&mut self.syncer.work.lock(), |_| !self.has_synced(end), patience);
    }
}

pub(super) fn run(node: &'static Node) {
    let (syncer, mut due_at) = (&node.aof.syncer, Instant::now());
    loop {
        let (file, end) = syncer.next(node.aof.synced.load(SeqCst), due_at);
        due_at = Instant::now() + SYNC_INTERVAL;
        syncer.started_ms.store(clock::now_ms(), SeqCst);
        let result = sync(node, &file);
        syncer.started_ms.store(0, SeqCst);
        note_synced(node, if result.is_ok() { end } else { 0 });
    }
}

/// After a failure nobody knows what the file holds, so it is given up for a new base.
pub(super) fn sync(node: &Node, file: &Increment) -> io::Result<()> {
    node.aof.syncer.calls.fetch_add(1, SeqCst);
    while node.aof.syncer.is_stalled.load(SeqCst) {
        std::thread::sleep(POLL_INTERVAL);
    }
    file.sync().inspect_err(|cause| {
        if node.aof.journal.abandon(file.origin) {
            node.aof_failed(cause);
        }
    })
}

pub(super) fn note_synced(node: &Node, end: u64) {
    node.aof.synced.fetch_max(end, SeqCst);
    drop(node.aof.syncer.work.lock());
    node.aof.syncer.finished.notify_all();
    node.aof_advanced();
}
