//! `WATCH`: a change to a watched key spoils its watchers' next transaction.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use slotwise_resp::key_slot;
use slotwise_store::LockSet;

use super::index::KeyIndex;
use crate::client::{Handle, Role, Session};

#[derive(Default)]
pub struct Watches(KeyIndex<Arc<Handle>>);

/// One client's watched keys.
#[derive(Default)]
pub struct Watched {
    keys: Vec<(u32, Box<[u8]>)>,
    /// `EXEC` takes these too, so that no change can come between its check and its commands.
    pub locks: LockSet,
    /// When the first of the keys expires. That counts as a change, whether or not anyone has noticed it.
    expiry_ms: Option<i64>,
}

impl Watched {
    pub fn len(&self) -> usize {
        self.keys.len()
    }
}

impl Watches {
    pub fn key_count(&self) -> usize {
        self.0.len()
    }

    pub fn add(&self, session: &mut Session, key: &[u8], expiry_ms: Option<i64>) {
        if self.0.insert(session.db, key, session.handle.id, Arc::clone(&session.handle)) {
            session.handle.count_as(Role::Watcher, true);
            let watched = &mut session.watched;
            watched.keys.push((session.db, key.into()));
            watched.locks |= LockSet::slot(key_slot(key));
            watched.expiry_ms = watched.expiry_ms.into_iter().chain(expiry_ms).min();
        }
    }

    pub fn clear(&self, session: &mut Session) {
        if !session.watched.keys.is_empty() {
            session.handle.count_as(Role::Watcher, false);
        }
        for (db, key) in std::mem::take(&mut session.watched).keys {
            self.0.remove(db, &key, session.handle.id);
        }
        session.handle.has_seen_change.store(false, SeqCst);
    }

    pub fn are_intact(session: &Session, now_ms: i64) -> bool {
        !session.handle.has_seen_change.load(SeqCst) && session.watched.expiry_ms.is_none_or(|due_ms| due_ms >= now_ms)
    }

    #[inline]
    pub fn touch(&self, db: u32, key: &[u8]) {
        if self.0.len() > 0 {
            self.0.for_each(db, key, |handle| handle.has_seen_change.store(true, SeqCst));
        }
    }

    pub fn touch_where(&self, mut is_changing: impl FnMut(u32, &[u8]) -> bool) {
        self.0.for_all(|db, key, handle| {
            handle.has_seen_change.fetch_or(is_changing(db, key), SeqCst);
        });
    }
}
