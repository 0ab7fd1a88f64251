//! Figures about all clients, kept so that `INFO` takes no longer with ten thousand of them than with ten.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Handle;

/// What a client is counted as. It may be several at once.
#[derive(Debug, Clone, Copy)]
pub enum Role {
    Connected,
    Replica,
    Blocked,
    Postponed,
    Subscriber,
    Watcher,
}

const ROLES: usize = Role::Watcher as usize + 1;

/// How many clients have each role.
#[derive(Default)]
pub struct Headcount([AtomicUsize; ROLES]);

impl Headcount {
    pub fn of(&self, role: Role) -> usize {
        self.0[role as usize].load(Relaxed)
    }
}

/// One client's part in a headcount, taken out again when this is dropped.
pub(super) struct Roles {
    headcount: &'static Headcount,
    held: [bool; ROLES],
}

impl Roles {
    pub fn join(headcount: &'static Headcount) -> Self {
        let mut roles = Self { headcount, held: [false; ROLES] };
        roles.set(Role::Connected, true);
        roles
    }

    pub fn set(&mut self, role: Role, is_held: bool) {
        if std::mem::replace(&mut self.held[role as usize], is_held) != is_held {
            let count = &self.headcount.0[role as usize];
            if is_held {
                count.fetch_add(1, Relaxed)
            } else {
                count.fetch_sub(1, Relaxed)
            };
        }
    }
}

impl Drop for Roles {
    fn drop(&mut self) {
        for (count, is_held) in self.headcount.0.iter().zip(self.held) {
            count.fetch_sub(usize::from(is_held), Relaxed);
        }
    }
}

/// The clients' buffers. They change with every request, so they are added up rather than followed.
#[derive(Clone, Copy, Default)]
pub struct Buffers {
    pub total_bytes: usize,
    pub largest_input_bytes: usize,
    pub largest_output_bytes: usize,
}

impl Buffers {
    pub(super) fn of(clients: &[Arc<Handle>]) -> Self {
        let mut buffers = Self::default();
        for client in clients {
            let profile = client.profile.lock();
            buffers.total_bytes += profile.memory_usage();
            buffers.largest_input_bytes = buffers.largest_input_bytes.max(profile.input_capacity);
            buffers.largest_output_bytes = buffers.largest_output_bytes.max(profile.output_bytes);
        }
        buffers
    }
}
