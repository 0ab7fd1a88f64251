//! Commands that wait for a key, such as `BLPOP`.
//!
//! **Guarantee.** The waiters on a key are served in the order in which they came, before the client that made the key
//! ready gets its own reply, and before any other client can take from it.
//!
//! **Method.** A waiter is its request plus a stand-in for its client. The thread that changes a key releases its locks,
//! and then runs each waiter's request again, as the stand-in and with every usual check. A request that does not block
//! again leaves its reply with the stand-in, for the waiter's own thread to collect.
//!
//! Between those two steps the key is listed as ready. A command on another thread that finds such a key under its locks
//! lets go of them, serves the waiters itself, and starts over.
//!
//! **Limits.** String commands do not look at that list, so with several threads a `SET` may replace the key first.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use slotwise_resp::key_slot;
use slotwise_store::{Entry, Kind};

use super::index::KeyIndex;
use super::ready::{ReadyKey, ReadyKeys};
use crate::client::{Client, Handle, Interruption, Next, Origin, Session};
use crate::cluster::{Health, Route};
use crate::dispatch::{Args, Caller, Context, Error, Executor, Flags, Outcome, OwnedArgs, Request};
use crate::node::Node;

pub const ROLE_CHANGED: Error =
    Error::fixed("UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)");

const TICKETS_PER_KIND: u64 = 1 << 56;

/// What a command waits for.
pub struct Wait<'a> {
    pub keys: Args<'a>,
    /// The command is tried again when one of the keys has changed and holds this type.
    pub kind: Kind,
    /// Also try again when a key is deleted or holds another type, so that the command can fail.
    pub ends_with_key: bool,
    /// `None` waits for ever. Running out of time is answered with a null array.
    pub timeout: Option<Duration>,
    /// The request to try: the same one, unless something in it is relative to now.
    pub retry: Args<'a>,
}

/// A ticket starts with the type that is awaited, so that each type has a queue of its own.
fn first_ticket_for(kind: Kind) -> u64 {
    kind as u64 * TICKETS_PER_KIND
}

pub struct Waiter {
    ticket: u64,
    handle: Arc<Handle>,
    db: u32,
    keys: OwnedArgs,
    kind: Kind,
    ends_with_key: bool,
    retry: OwnedArgs,
    pub deadline: Option<Instant>,
    was_replica: bool,
    /// A try had to be put off, so the waiter's own thread makes it.
    is_due: AtomicBool,
    /// Held during a try, and never taken under a slot lock.
    state: Mutex<State>,
}

enum State {
    Waiting(Box<Client>),
    Served(Box<Client>),
    Ended,
}

#[derive(Default)]
pub struct Waiters {
    index: KeyIndex<Arc<Waiter>>,
    /// Those of them that end with their key.
    ending: KeyIndex<Arc<Waiter>>,
    pub ready: ReadyKeys,
    last_ticket: AtomicU64,
    with_timeout: AtomicUsize,
}

impl Waiters {
    #[inline]
    pub fn has_any_on(&self, db: u32, key: &[u8]) -> bool {
        self.index.len() > 0 && self.index.first_from(db, key, 0).is_some()
    }

    /// Every awaited key, with its database.
    pub fn keys(&self) -> BTreeSet<(u32, Vec<u8>)> {
        let mut keys = BTreeSet::new();
        self.index.for_all(|db, key, _| _ = keys.insert((db, key.to_vec())));
        keys
    }

    pub fn key_count(&self) -> usize {
        self.index.len_by_database()
    }

    pub fn count_of_keys_that_must_stay(&self) -> usize {
        self.ending.len_by_database()
    }

    pub fn with_timeout(&self) -> usize {
        self.with_timeout.load(SeqCst)
    }

    /// For a waiter whose client has left.
    pub fn abandon(&self, waiter: &Waiter) {
        let state = std::mem::replace(&mut *waiter.state.lock(), State::Ended);
        if matches!(state, State::Waiting(_)) {
            self.remove(waiter);
        }
    }

    fn insert(&self, waiter: &Arc<Waiter>) {
        self.with_timeout.fetch_add(usize::from(waiter.deadline.is_some()), SeqCst);
        for key in waiter.keys.iter() {
            self.index.insert(waiter.db, key, waiter.ticket, Arc::clone(waiter));
            if waiter.ends_with_key {
                self.ending.insert(waiter.db, key, waiter.ticket, Arc::clone(waiter));
            }
        }
    }

    fn remove(&self, waiter: &Waiter) {
        self.with_timeout.fetch_sub(usize::from(waiter.deadline.is_some()), SeqCst);
        for key in waiter.keys.iter() {
            self.index.remove(waiter.db, key, waiter.ticket);
            if waiter.ends_with_key {
                self.ending.remove(waiter.db, key, waiter.ticket);
            }
        }
    }
}

impl Context<'_> {
    /// False in a transaction or script, where a command must answer at once.
    pub fn may_block(&self) -> bool {
        self.caller == Caller::Client && matches!(self.session.origin, Origin::Client)
    }

    /// Leaves the running command without a reply until its wait is over. Where it may not block, time is up at once.
    pub fn block(&mut self, wait: Wait<'_>) {
        if !self.may_block() {
            return self.reply.null_array();
        }
        if self.session.is_stand_in {
            self.session.next = Some(Next::KeepWaiting);
            return;
        }
        let waiters = &self.node.interest.waiters;
        let waiter = Arc::new(Waiter {
            ticket: first_ticket_for(wait.kind) + waiters.last_ticket.fetch_add(1, SeqCst),
            handle: Arc::clone(&self.session.handle),
            db: self.session.db,
            keys: OwnedArgs::new(wait.keys),
            kind: wait.kind,
            ends_with_key: wait.ends_with_key,
            retry: OwnedArgs::new(wait.retry),
            deadline: wait.timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            was_replica: self.node.replication.is_replica(),
            is_due: AtomicBool::new(false),
            state: Mutex::new(State::Waiting(Box::new(self.session.stand_in(self.reply.protocol)))),
        });
        self.session.handle.start_blocking();
        waiters.insert(&waiter);
        self.session.next = Some(Next::Block(waiter));
    }
}

/// Serves those who wait on a key that has changed. The caller holds no lock.
pub fn serve(node: &'static Node, executor: &mut Executor, ready: &ReadyKey) {
    let waiters = &node.interest.waiters;
    if serve_in_order(node, executor, ready).is_none() {
        waiters.index.for_each(ready.db, &ready.key, |waiter| waiter.is_due.store(true, SeqCst));
    }
    waiters.ready.remove(ready);
}

/// Looks at no waiter that the key cannot help, however many there are. `None` if a busy script keeps it from the key.
fn serve_in_order(node: &'static Node, executor: &mut Executor, ready: &ReadyKey) -> Option<()> {
    let waiters = &node.interest.waiters;
    let kind_now = |now_ms| {
        let mut keys = node.keyspace.lock_unless(ready.lock(), || node.busy.is_set());
        (keys.db, keys.now_ms) = (ready.db, now_ms);
        (keys.locks() == ready.lock()).then(|| keys.peek(&ready.key).map(Entry::kind))
    };
    let found = kind_now(executor.now_ms())?;
    if let Some(kind) = found {
        let mut ticket = first_ticket_for(kind);
        while let Some(waiter) = waiters.index.first_from(ready.db, &ready.key, ticket).filter(|it| it.kind == kind) {
            ticket = waiter.ticket + 1;
            waiter.try_again(node, executor);
            if kind_now(executor.now_ms())? != found {
                break;
            }
        }
    }
    let mut ticket = 0;
    while let Some(waiter) = waiters.ending.first_from(ready.db, &ready.key, ticket) {
        if found == Some(waiter.kind) {
            ticket = first_ticket_for(waiter.kind) + TICKETS_PER_KIND;
        } else {
            ticket = waiter.ticket + 1;
            waiter.try_again(node, executor);
        }
    }
    Some(())
}

impl Waiter {
    fn try_again(&self, node: &'static Node, executor: &mut Executor) {
        let mut state = self.state.lock();
        let State::Waiting(stand_in) = &mut *state else { return };
        if self.handle.is_killed() {
            return;
        }
        stand_in.session.served_under = node.ticket();
        let outcome = executor.execute_once(stand_in, &Request::from_node(node, &self.retry.slices()));
        self.is_due.fetch_or(outcome == Outcome::Postponed, SeqCst);
        if outcome == Outcome::Postponed || stand_in.session.next.take().is_some() {
            return;
        }
        if let State::Waiting(stand_in) = std::mem::replace(&mut *state, State::Ended) {
            *state = State::Served(stand_in);
        }
        node.interest.waiters.remove(self);
        self.handle.stop_blocking();
        self.handle.wake();
    }

    /// For the waiter's own thread, whenever it is woken. Says whether the client has its reply now.
    pub fn poll(&self, node: &'static Node, executor: &mut Executor, client: &mut Client) -> bool {
        if self.is_due.swap(false, SeqCst) || self.is_misplaced(node) {
            self.try_again(node, executor);
            executor.serve_waiters();
        }
        let mut state = self.state.lock();
        if let State::Served(stand_in) = &*state {
            client.reply.raw(stand_in.reply.as_bytes());
            client.session.write_offset = client.session.write_offset.max(stand_in.session.write_offset);
            client.session.ran |= stand_in.session.ran;
            client.session.served_under = stand_in.session.served_under;
            client.session.commands += 1;
            return true;
        }
        let is_late = self.deadline.is_some_and(|deadline| deadline <= Instant::now());
        let is_demoted = node.cluster.is_none() && !self.was_replica && node.replication.is_replica_for_good();
        let error = match self.handle.take_interruption() {
            _ if is_demoted && !self.may_wait_on_replica(node, &client.session) => {
                Some(node.redirection(&client.session).unwrap_or(ROLE_CHANGED))
            }
            Some(Interruption::Error) => Some(Error::UNBLOCKED),
            None if !is_late => return false,
            _ => None,
        };
        *state = State::Ended;
        node.interest.waiters.remove(self);
        if error.is_none() {
            // A wait that times out has read that nothing is there.
            client.session.ran |= Flags::SHOWS_DATA;
        }
        executor.answer_unserved(client, error.as_ref());
        true
    }

    /// Runs `work` if the command has no reply yet, and keeps it so meanwhile.
    pub fn unless_served(&self, work: impl FnOnce()) {
        let state = self.state.lock();
        if !matches!(*state, State::Served(_)) {
            work();
        }
    }

    /// A client that understands redirections and has said `READONLY` would be sent nowhere else.
    fn may_wait_on_replica(&self, node: &'static Node, session: &Session) -> bool {
        let is_read =
            || node.commands.resolve_real(&self.retry.slices()).is_some_and(|it| !it.flags.contains(Flags::WRITE));
        session.follows_redirects && session.reads_from_replica && is_read()
    }

    /// Whether a try would now be refused or redirected.
    fn is_misplaced(&self, node: &Node) -> bool {
        let (Some(cluster), Some(key)) = (&node.cluster, self.keys.iter().next()) else { return false };
        let is_here = match cluster.route(key_slot(key)) {
            Route::Served | Route::Migrating | Route::Importing => true,
            Route::Replicated => self.was_replica,
            Route::Elsewhere | Route::Unassigned => false,
        };
        !is_here || cluster.health() == Health::Down
    }
}
