//! Expiry on a writable replica. Its primary deletes only the keys that it knows, so the replica looks after those that
//! its own clients have written.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

/// A database and a key.
pub(super) type Name = (u32, Arc<[u8]>);

/// When to look at each key next. A key that turns out to have no deadline is forgotten.
#[derive(Default)]
pub struct LocalWrites(Mutex<Agenda>);

#[derive(Default)]
struct Agenda {
    due_ms: HashMap<Name, i64>,
    in_order: BTreeSet<(i64, Name)>,
}

impl LocalWrites {
    /// The key has changed, and perhaps its deadline.
    pub fn note(&self, db: u32, key: &[u8]) {
        self.schedule((db, key.into()), i64::MIN);
    }

    pub fn len(&self) -> usize {
        self.0.lock().in_order.len()
    }

    /// The caller holds the key's lock, so that no later write is overlooked.
    pub(super) fn schedule(&self, name: Name, due_ms: i64) {
        let mut agenda = self.0.lock();
        if let Some(old_ms) = agenda.due_ms.insert(name.clone(), due_ms) {
            agenda.in_order.remove(&(old_ms, name.clone()));
        }
        agenda.in_order.insert((due_ms, name));
    }

    pub(super) fn take_due(&self, now_ms: i64) -> Option<Name> {
        let mut agenda = self.0.lock();
        agenda.in_order.first().filter(|(due_ms, _)| *due_ms < now_ms)?;
        let (_, name) = agenda.in_order.pop_first()?;
        agenda.due_ms.remove(&name);
        Some(name)
    }

    pub(super) fn clear(&self) {
        *self.0.lock() = Agenda::default();
    }
}
