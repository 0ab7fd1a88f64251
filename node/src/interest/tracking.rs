//! Client-side caching: telling clients when keys that they have read, or keys under their prefixes, change.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use foldhash::HashMap;
use parking_lot::Mutex;
use slotwise_resp::Reply;

use crate::client::Handle;

/// Where a RESP2 connection listens on behalf of another.
const CHANNEL: &str = "__redis__:invalidate";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Every key that the client reads.
    Reads,
    /// Only reads that follow `CLIENT CACHING yes`.
    OptIn,
    /// Except reads that follow `CLIENT CACHING no`.
    OptOut,
    /// Every key under the client's prefixes, read or not.
    Broadcast,
}

#[derive(Clone)]
pub struct Tracker {
    pub handle: Arc<Handle>,
    pub mode: Mode,
    pub redirect: Option<Arc<Handle>>,
    pub skips_own_changes: bool,
    pub prefixes: BTreeSet<Vec<u8>>,
}

#[derive(Default)]
pub struct Tracking {
    is_used: AtomicBool,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    trackers: HashMap<u64, Tracker>,
    /// Whatever the database. Clients that have left are found out when their key changes.
    readers: HashMap<Box<[u8]>, BTreeSet<u64>>,
    /// How many entries the sets of `readers` have in all.
    items: usize,
    listeners: BTreeMap<Vec<u8>, BTreeSet<u64>>,
}

/// For `INFO`.
pub struct Totals {
    pub clients: usize,
    pub keys: usize,
    pub items: usize,
    pub prefixes: usize,
}

impl Tracking {
    #[inline]
    pub fn is_used(&self) -> bool {
        self.is_used.load(SeqCst)
    }

    pub fn tracker(&self, id: u64) -> Option<Tracker> {
        self.table.lock().trackers.get(&id).cloned()
    }

    /// Replaces a client's options. Its prefixes must include those that it had.
    pub fn enable(&self, tracker: Tracker) {
        let (mut table, id) = (self.table.lock(), tracker.handle.id);
        for prefix in &tracker.prefixes {
            table.listeners.entry(prefix.clone()).or_default().insert(id);
        }
        table.trackers.insert(id, tracker);
        self.is_used.store(true, SeqCst);
    }

    pub fn disable(&self, id: u64) {
        let mut table = self.table.lock();
        for prefix in table.trackers.remove(&id).into_iter().flat_map(|tracker| tracker.prefixes) {
            if table.listeners.get_mut(&prefix).is_some_and(|ids| ids.remove(&id) && ids.is_empty()) {
                table.listeners.remove(&prefix);
            }
        }
        if table.trackers.is_empty() {
            *table = Table::default();
            self.is_used.store(false, SeqCst);
        }
    }

    pub fn remember(&self, id: u64, key: &[u8], max_keys: u64) {
        let mut table = self.table.lock();
        let is_new = table.readers.entry(key.into()).or_default().insert(id);
        table.items += usize::from(is_new);
        drop(table);
        self.shrink_to(max_keys);
    }

    /// Makes room by telling clients that some keys have changed, which is always safe. 0 is no limit.
    pub fn shrink_to(&self, max_keys: u64) {
        let mut table = self.table.lock();
        let excess = if max_keys == 0 { 0 } else { table.readers.len().saturating_sub(max_keys as usize) };
        if excess > 0 {
            // Finding a first key scans the table, so a big one gives up several at a time.
            let count = excess.max(table.readers.len() / 1024);
            let keys: Vec<_> = table.readers.keys().take(count).cloned().collect();
            keys.iter().for_each(|key| table.tell_readers(key, 0));
        }
    }

    /// Tells everyone about the keys that one command of client `author` has changed.
    pub fn invalidate(&self, keys: &[Vec<u8>], author: u64) {
        let mut table = self.table.lock();
        keys.iter().for_each(|key| table.tell_readers(key, author));
        for (prefix, ids) in &table.listeners {
            let matching: BTreeSet<&[u8]> =
                keys.iter().filter(|key| key.starts_with(prefix)).map(Vec::as_slice).collect();
            for tracker in ids.iter().filter_map(|id| table.trackers.get(id)).filter(|_| !matching.is_empty()) {
                tracker.tell(author, |reply| reply.bulks(&matching));
            }
        }
    }

    /// After a flush.
    pub fn invalidate_all(&self) {
        let mut table = self.table.lock();
        table.readers = HashMap::default();
        table.items = 0;
        table.trackers.values().for_each(|tracker| tracker.tell(0, Reply::null));
    }

    pub fn totals(&self) -> Totals {
        let table = self.table.lock();
        let items = table.items;
        Totals { clients: table.trackers.len(), keys: table.readers.len(), items, prefixes: table.listeners.len() }
    }
}

impl Table {
    fn tell_readers(&mut self, key: &[u8], author: u64) {
        let readers = self.readers.remove(key).unwrap_or_default();
        self.items -= readers.len();
        let trackers = readers.into_iter().filter_map(|id| self.trackers.get(&id));
        for tracker in trackers.filter(|tracker| tracker.mode != Mode::Broadcast) {
            tracker.tell(author, |reply| reply.bulks([key]));
        }
    }
}

impl Tracker {
    pub fn is_redirect_broken(&self) -> bool {
        self.redirect.as_ref().is_some_and(|target| target.is_gone())
    }

    fn tell(&self, author: u64, write_keys: impl FnOnce(&mut Reply)) {
        if self.skips_own_changes && author == self.handle.id {
            return;
        }
        let target = self.redirect.as_ref().unwrap_or(&self.handle);
        if self.is_redirect_broken() {
            return self.handle.push(|reply| {
                if reply.is_resp3() {
                    reply.push(2);
                    reply.bulk("tracking-redir-broken");
                    reply.count(target.id as usize);
                }
            });
        }
        target.push(|reply| {
            if reply.is_resp3() {
                reply.push(2);
                reply.bulk("invalidate");
            } else if self.redirect.is_some() && target.is_subscriber() {
                reply.push(3);
                reply.bulk("message");
                reply.bulk(CHANNEL);
            } else {
                return;
            }
            write_keys(reply);
        });
    }
}
