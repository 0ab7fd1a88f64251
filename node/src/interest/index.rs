//! Who is interested in which key. Every write asks, so the empty case costs one load.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use foldhash::HashMap;
use parking_lot::Mutex;

/// One key's members, by database and then by a number that orders them.
type Members<T> = BTreeMap<(u32, u64), T>;

pub struct KeyIndex<T> {
    by_key: Mutex<HashMap<Box<[u8]>, Members<T>>>,
    len: AtomicUsize,
    len_by_database: AtomicUsize,
}

impl<T> Default for KeyIndex<T> {
    fn default() -> Self {
        Self { by_key: Mutex::default(), len: AtomicUsize::new(0), len_by_database: AtomicUsize::new(0) }
    }
}

impl<T: Clone> KeyIndex<T> {
    /// How many different keys there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.len.load(SeqCst)
    }

    /// As [`len`](Self::len), with a name counted once for each database.
    pub fn len_by_database(&self) -> usize {
        self.len_by_database.load(SeqCst)
    }

    /// Says whether the member is new.
    pub fn insert(&self, db: u32, key: &[u8], number: u64, member: T) -> bool {
        let mut by_key = self.by_key.lock();
        let members = by_key.entry(key.into()).or_default();
        self.len_by_database.fetch_add(usize::from(!has_any_in(members, db)), SeqCst);
        let is_new = members.insert((db, number), member).is_none();
        self.len.store(by_key.len(), SeqCst);
        is_new
    }

    pub fn remove(&self, db: u32, key: &[u8], number: u64) {
        let mut by_key = self.by_key.lock();
        let Some(members) = by_key.get_mut(key) else { return };
        if members.remove(&(db, number)).is_some() && !has_any_in(members, db) {
            self.len_by_database.fetch_sub(1, SeqCst);
        }
        if members.is_empty() {
            by_key.remove(key);
            self.len.store(by_key.len(), SeqCst);
        }
    }

    /// The key's first member with at least this number.
    pub fn first_from(&self, db: u32, key: &[u8], number: u64) -> Option<T> {
        Some(self.by_key.lock().get(key)?.range((db, number)..=(db, u64::MAX)).next()?.1.clone())
    }

    pub fn for_each(&self, db: u32, key: &[u8], mut visit: impl FnMut(&T)) {
        if let Some(members) = self.by_key.lock().get(key) {
            members.range((db, 0)..=(db, u64::MAX)).for_each(|(_, member)| visit(member));
        }
    }

    /// Visits every member, with its database and key.
    pub fn for_all(&self, mut visit: impl FnMut(u32, &[u8], &T)) {
        for (key, members) in self.by_key.lock().iter() {
            members.iter().for_each(|((db, _), member)| visit(*db, key, member));
        }
    }
}

fn has_any_in<T>(members: &Members<T>, db: u32) -> bool {
    members.range((db, 0)..=(db, u64::MAX)).next().is_some()
}
