//! The list of connected clients.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::{Handle, Mailbox};
use crate::net::Ends;

#[derive(Default)]
pub struct Clients {
    last_id: AtomicU64,
    by_id: Mutex<BTreeMap<u64, Arc<Handle>>>,
    pub mailboxes: OnceLock<Vec<Arc<Mailbox>>>,
    /// How many connections are postponed or suspended. One counts itself before it last checks what it waits for.
    pub waiting: AtomicUsize,
}

impl Clients {
    pub fn register(&'static self, ends: Ends) -> Registration {
        let handle = Arc::new(Handle::new(self.last_id.fetch_add(1, Ordering::Relaxed) + 1, ends));
        self.by_id.lock().insert(handle.id, Arc::clone(&handle));
        Registration { clients: self, handle }
    }

    pub fn len(&self) -> usize {
        self.by_id.lock().len()
    }

    pub fn find(&self, id: u64) -> Option<Arc<Handle>> {
        self.by_id.lock().get(&id).filter(|handle| !handle.is_killed()).cloned()
    }

    /// Oldest first, without those that are only waiting to be closed.
    pub fn all(&self) -> Vec<Arc<Handle>> {
        self.by_id.lock().values().filter(|handle| !handle.is_killed()).cloned().collect()
    }

    /// Has every waiting connection check again.
    pub fn wake_waiting(&self) {
        std::sync::atomic::fence(Ordering::SeqCst);
        if self.waiting.load(Ordering::SeqCst) > 0 {
            self.mailboxes
                .get()
                .into_iter()
                .flatten()
                .for_each(|mailbox| mailbox.post(|mail| mail.wakes_waiting = true));
        }
    }
}

/// A client's place in the list, given up when this is dropped.
pub struct Registration {
    clients: &'static Clients,
    handle: Arc<Handle>,
}

impl Deref for Registration {
    type Target = Arc<Handle>;

    fn deref(&self) -> &Arc<Handle> {
        &self.handle
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.clients.by_id.lock().remove(&self.handle.id);
        *self.handle.wakeup.lock() = super::Wakeup::Nobody;
        // Whoever still has the handle can tell that the client is gone.
        self.handle.kill();
    }
}
