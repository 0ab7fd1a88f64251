//! The part of a client that other threads can reach.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;
use slotwise_resp::{Protocol, Reply};

use super::Mailbox;
use super::census::{Role, Roles};
use crate::access::User;
use crate::clock;
use crate::net::{Ends, Stream};
use crate::pubsub::Subscriptions;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum ClientKind {
    #[default]
    Normal,
    Replica,
    Primary,
    Import,
}

/// What `CLIENT LIST` shows. The serving thread refreshes it after each batch of commands.
#[derive(Clone, Default)]
pub struct Profile {
    pub kind: ClientKind,
    pub name: String,
    pub library_name: String,
    pub library_version: String,
    pub user: Option<Arc<User>>,
    pub db: u32,
    pub protocol: Protocol,
    pub last_command: Option<usize>,
    pub last_active_ms: i64,
    /// Its next command has to wait, such as for the end of a pause.
    pub is_postponed: bool,
    /// A command of its own is waiting, which `CLIENT UNBLOCK` can end.
    pub is_blocked: bool,
    pub(super) interruption: Option<Interruption>,
    pub is_monitor: bool,
    pub is_import_source: bool,
    pub follows_redirects: bool,
    /// The commands and bytes of its open transaction.
    pub transaction: Option<(usize, usize)>,
    pub watched_keys: usize,
    pub reads_from_replica: bool,
    pub no_touch: bool,
    pub no_evict: bool,
    pub input_bytes: usize,
    pub input_capacity: usize,
    pub output_bytes: usize,
    pub output_capacity: usize,
    pub received_bytes: u64,
    pub sent_bytes: u64,
    pub commands: u64,
}

impl Profile {
    /// What its buffers take.
    pub fn memory_usage(&self) -> usize {
        self.input_capacity + self.output_capacity + self.transaction.map_or(0, |(_, bytes)| bytes)
    }
}

/// How `CLIENT UNBLOCK` ends a wait.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Interruption {
    Timeout,
    Error,
}

/// How to get the attention of whoever serves a client.
pub enum Wakeup {
    Nobody,
    Loop(Arc<Mailbox>, usize),
    /// A thread that is blocked on this stream.
    Thread(Stream),
}

pub struct Handle {
    pub id: u64,
    pub ends: Ends,
    pub created_ms: i64,
    pub profile: Mutex<Profile>,
    pub wakeup: Mutex<Wakeup>,
    pub subscriptions: Mutex<Subscriptions>,
    pub has_subscriptions: AtomicBool,
    /// A key that it watches has changed.
    pub has_seen_change: AtomicBool,
    /// Messages that no request asked for, in the client's protocol and within its output limit.
    pub inbox: Mutex<Reply>,
    has_pushes: AtomicBool,
    is_killed: AtomicBool,
    /// Only its last reply is left to send.
    pub is_leaving: AtomicBool,
    /// `None` once it is killed, and for work that the node does by itself.
    roles: Mutex<Option<Roles>>,
}

impl Handle {
    pub(super) fn new(id: u64, ends: Ends, roles: Option<Roles>) -> Self {
        let created_ms = clock::now_ms();
        let profile = Mutex::new(Profile { last_active_ms: created_ms, ..Profile::default() });
        let (subscriptions, has_subscriptions, has_seen_change, inbox, has_pushes, is_killed) = Default::default();
        let wakeup = Mutex::new(Wakeup::Nobody);
        Self {
            id,
            ends,
            created_ms,
            profile,
            wakeup,
            subscriptions,
            has_subscriptions,
            has_seen_change,
            inbox,
            has_pushes,
            is_killed,
            is_leaving: AtomicBool::new(false),
            roles: Mutex::new(roles),
        }
    }

    pub(super) fn detached() -> Self {
        Self::new(0, Ends::default(), None)
    }

    pub fn count_as(&self, role: Role, is_held: bool) {
        if let Some(roles) = &mut *self.roles.lock() {
            roles.set(role, is_held);
        }
    }

    pub fn kill(&self) {
        self.is_killed.store(true, SeqCst);
        *self.roles.lock() = None;
        if let Wakeup::Thread(stream) = &*self.wakeup.lock() {
            stream.shut_down();
        }
        self.wake();
    }

    /// Has its event loop look at it.
    pub fn wake(&self) {
        if let Wakeup::Loop(mailbox, token) = &*self.wakeup.lock() {
            mailbox.post(|mail| mail.woken.push(*token));
        }
    }

    #[inline]
    pub fn is_subscriber(&self) -> bool {
        self.has_subscriptions.load(SeqCst)
    }

    /// Sends what `write` writes, between two replies.
    pub fn push(&self, write: impl FnOnce(&mut Reply)) {
        let mut inbox = self.inbox.lock();
        if !inbox.has_overflowed() {
            write(&mut inbox);
        }
        drop(inbox);
        if !self.has_pushes.swap(true, SeqCst) {
            self.wake();
        }
    }

    /// For its own thread. An inbox that has overflowed makes the reply overflow, which closes the connection.
    #[inline]
    pub fn collect_pushes(&self, reply: &mut Reply) {
        if self.has_pushes.load(SeqCst) && self.has_pushes.swap(false, SeqCst) {
            reply.take_from(&mut self.inbox.lock());
        }
    }

    pub fn start_blocking(&self) {
        let mut profile = self.profile.lock();
        (profile.is_blocked, profile.interruption) = (true, None);
        self.count_as(Role::Blocked, true);
    }

    pub fn stop_blocking(&self) {
        let mut profile = self.profile.lock();
        profile.is_blocked = false;
        self.count_as(Role::Blocked, false);
    }

    /// Says whether it was blocked.
    pub fn interrupt(&self, interruption: Interruption) -> bool {
        let mut profile = self.profile.lock();
        let was_blocked = std::mem::take(&mut profile.is_blocked);
        profile.interruption = profile.interruption.or(was_blocked.then_some(interruption));
        self.count_as(Role::Blocked, false);
        drop(profile);
        self.wake();
        was_blocked
    }

    pub fn take_interruption(&self) -> Option<Interruption> {
        self.profile.lock().interruption.take()
    }

    #[inline]
    pub fn is_killed(&self) -> bool {
        self.is_killed.load(SeqCst)
    }

    /// Whether it reads no more messages.
    pub fn is_gone(&self) -> bool {
        self.is_killed() || self.is_leaving.load(SeqCst)
    }

    /// Records that a thread of its own now serves this client, blocking on `stream`.
    pub fn move_to_thread(&self, stream: &Stream, kind: ClientKind) -> io::Result<()> {
        self.profile.lock().kind = kind;
        self.count_as(Role::Replica, kind == ClientKind::Replica);
        *self.wakeup.lock() = Wakeup::Thread(stream.try_clone()?);
        if self.is_killed() { Err(io::ErrorKind::ConnectionAborted.into()) } else { Ok(()) }
    }
}
