//! The list of connected clients.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::census::{Buffers, Headcount, Role, Roles};
use super::{Handle, Mailbox};
use crate::net::Ends;

/// The buffers of up to so many clients are added up on request, in a few microseconds.
const FEW_CLIENTS: usize = 200;

#[derive(Default)]
pub struct Clients {
    last_id: AtomicU64,
    by_id: Mutex<BTreeMap<u64, Arc<Handle>>>,
    pub headcount: Headcount,
    last_buffers: Mutex<Buffers>,
    pub mailboxes: OnceLock<Vec<Arc<Mailbox>>>,
    /// How many connections are postponed or suspended. One counts itself before it last checks what it waits for.
    pub waiting: AtomicUsize,
}

impl Clients {
    pub fn register(&'static self, ends: Ends) -> Registration {
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        let handle = Arc::new(Handle::new(id, ends, Some(Roles::join(&self.headcount))));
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

    /// With many clients, as of the last [`measure_buffers`](Self::measure_buffers).
    pub fn buffers(&self) -> Buffers {
        if self.headcount.of(Role::Connected) <= FEW_CLIENTS {
            self.measure_buffers();
        }
        *self.last_buffers.lock()
    }

    pub fn measure_buffers(&self) {
        let buffers = Buffers::of(&self.all());
        *self.last_buffers.lock() = buffers;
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
