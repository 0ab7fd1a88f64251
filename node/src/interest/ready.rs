//! The awaited keys that have changed, and whose waiters have yet to be served.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use slotwise_resp::key_slot;
use slotwise_store::LockSet;

/// One change to an awaited key.
pub struct ReadyKey {
    number: u64,
    lock: LockSet,
    pub db: u32,
    pub key: Vec<u8>,
}

#[derive(Default)]
pub struct ReadyKeys {
    list: Mutex<List>,
    len: AtomicUsize,
}

#[derive(Default)]
struct List {
    last_number: u64,
    by_number: BTreeMap<u64, Arc<ReadyKey>>,
}

impl ReadyKeys {
    /// The caller holds the key's lock, so whoever takes that next finds the key listed.
    pub fn add(&self, db: u32, key: &[u8]) -> Arc<ReadyKey> {
        let mut list = self.list.lock();
        list.last_number += 1;
        let number = list.last_number;
        let ready = Arc::new(ReadyKey { number, lock: LockSet::slot(key_slot(key)), db, key: key.to_vec() });
        list.by_number.insert(number, Arc::clone(&ready));
        self.len.store(list.by_number.len(), SeqCst);
        ready
    }

    pub(super) fn remove(&self, served: &ReadyKey) {
        let mut list = self.list.lock();
        list.by_number.remove(&served.number);
        self.len.store(list.by_number.len(), SeqCst);
    }

    #[inline]
    pub fn first_under(&self, locks: LockSet) -> Option<Arc<ReadyKey>> {
        if self.len.load(SeqCst) == 0 {
            return None;
        }
        self.list.lock().by_number.values().find(|ready| locks.covers(ready.lock)).cloned()
    }
}

impl ReadyKey {
    pub(super) fn lock(&self) -> LockSet {
        self.lock
    }
}
