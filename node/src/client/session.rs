//! What one client's commands can see and change about their connection. It belongs to the thread that serves it.

use std::sync::Arc;
use std::time::Instant;

use slotwise_resp::{Protocol, Reply};

use super::{Handle, Profile, Registration};
use crate::access::User;
use crate::dispatch::{Flags, Transaction};
use crate::interest::blocking::Waiter;
use crate::interest::{Watched, tracking};
use crate::net::Stream;
use crate::net::secret::Membership;
use crate::node::Node;

pub struct Client {
    pub session: Session,
    pub reply: Reply,
}

impl Client {
    pub fn new(handle: Arc<Handle>, origin: Origin) -> Self {
        Self { session: Session::new(handle, origin), reply: Reply::default() }
    }

    /// For work that the node does by itself.
    pub fn internal(origin: Origin) -> Self {
        Self::new(Arc::new(Handle::detached()), origin)
    }
}

/// Who sends the commands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Client,
    /// Our primary. Its commands have been checked, and its bytes are passed on unchanged.
    Primary,
    /// The source of a slot migration. Its commands have been checked, and their effects are logged.
    Import,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReplyMode {
    On,
    Off,
    /// Drop this many replies, then go back to `On`.
    Skip(u8),
}

/// What a replica has said of itself before asking to sync.
#[derive(Debug, Clone, Default)]
pub struct ReplicaOffer {
    pub ip: Option<String>,
    pub port: u16,
    pub reads_until_mark: bool,
    pub follows_new_ids: bool,
    pub wants_snapshot_only: bool,
    /// `REPLCONF rdb-filter-only`: the snapshot has no keys, and has functions or not.
    pub wants_no_keys: bool,
    pub wants_no_functions: bool,
    /// It has offered what only Redis 8 and later offer.
    pub is_redis_8: bool,
    /// It has said that it reads the newest RDB version that we write, and follows the commands that go with it.
    pub reads_everything: bool,
    /// Of Valkey. Redis does not say.
    pub major_version: Option<u32>,
}

pub struct Session {
    pub handle: Arc<Handle>,
    pub origin: Origin,
    pub db: u32,
    pub is_authenticated: bool,
    /// `None` for what the node does by itself or for another node, which is not checked.
    pub user: Option<Arc<User>>,
    pub transaction: Option<Box<Transaction>>,
    pub watched: Watched,
    pub tracking: Option<tracking::Mode>,
    /// `CLIENT CACHING` came just before.
    pub overrides_caching: bool,
    pub is_monitor: bool,
    /// `CLIENT CAPA redirect`.
    pub follows_redirects: bool,
    /// `CLIENT IMPORT-SOURCE on`.
    pub is_import_source: bool,
    /// It is a client of the proxy port, or a link from any node's proxy.
    pub is_proxied: bool,
    /// This is a copy that retries a blocked command, perhaps on another thread.
    pub is_stand_in: bool,
    /// `READONLY`: a replica may serve this client's reads.
    pub reads_from_replica: bool,
    /// `ASKING` came just before.
    pub is_asking: bool,
    pub no_touch: bool,
    pub reply_mode: ReplyMode,
    pub replica_offer: ReplicaOffer,
    pub membership: Membership,
    /// Where in the log this client's last write ends.
    pub write_offset: u64,
    /// The flags of all that has run since its connection last decided whether to hold replies.
    pub ran: Flags,
    /// Under `durability sync`, that of the moment at which another client's write served a blocked command.
    pub served_under: Option<slotwise_cluster::Ticket>,
    /// The number of its last command in the table.
    pub last_command: Option<usize>,
    pub commands: u64,
    /// Set by a command after which the connection cannot simply go on.
    pub next: Option<Next>,
}

impl Session {
    fn new(handle: Arc<Handle>, origin: Origin) -> Self {
        Self {
            handle,
            origin,
            db: 0,
            is_authenticated: origin != Origin::Client,
            user: None,
            transaction: None,
            watched: Watched::default(),
            tracking: None,
            overrides_caching: false,
            is_monitor: false,
            follows_redirects: false,
            is_import_source: false,
            is_proxied: false,
            is_stand_in: false,
            reads_from_replica: false,
            is_asking: false,
            no_touch: false,
            reply_mode: ReplyMode::On,
            replica_offer: ReplicaOffer::default(),
            membership: Membership::Unproven,
            write_offset: 0,
            ran: Flags::empty(),
            served_under: None,
            last_command: None,
            commands: 0,
            next: None,
        }
    }

    pub fn become_user(&mut self, user: Arc<User>) {
        self.handle.profile.lock().user = Some(Arc::clone(&user));
        (self.user, self.is_authenticated) = (Some(user), true);
    }

    /// Puts the client back to the default user, as on connecting.
    pub fn log_out(&mut self, node: &Node) {
        self.become_user(node.access.default_user());
        self.is_authenticated = node.access.is_open();
    }

    pub fn stand_in(&self, protocol: Protocol) -> Client {
        let (handle, user) = (Arc::clone(&self.handle), self.user.clone());
        let session = Self {
            handle,
            user,
            transaction: None,
            watched: Watched::default(),
            is_stand_in: true,
            replica_offer: ReplicaOffer::default(),
            next: None,
            ..*self
        };
        Client { session, reply: Reply::new(protocol) }
    }

    /// Ends everything that the rest of the node keeps for this client.
    pub fn withdraw(&mut self, node: &Node) {
        node.interest.watches.clear(self);
        node.channels.forget(&self.handle);
        if self.tracking.take().is_some() {
            node.interest.tracking.disable(self.handle.id);
        }
        if std::mem::take(&mut self.is_monitor) {
            node.diagnostics.monitors.set(&self.handle, false);
        }
        if let Some(Next::Block(waiter)) = &self.next {
            node.interest.waiters.abandon(waiter);
        }
    }

    /// Copies what other threads may see.
    pub fn describe(&self, reply: &Reply, profile: &mut Profile) {
        (profile.db, profile.protocol) = (self.db, reply.protocol);
        (profile.last_command, profile.commands) = (self.last_command, self.commands);
        (profile.reads_from_replica, profile.no_touch) = (self.reads_from_replica, self.no_touch);
        (profile.is_monitor, profile.follows_redirects) = (self.is_monitor, self.follows_redirects);
        profile.transaction =
            self.transaction.as_ref().map(|transaction| (transaction.queued.len(), transaction.bytes));
        (profile.watched_keys, profile.is_import_source) = (self.watched.len(), self.is_import_source);
    }
}

pub enum Next {
    /// Send what has been replied, then close.
    Close,
    /// Hold later commands until this one has its reply.
    Suspend(Suspension),
    /// The same, for a command that waits on keys.
    Block(Arc<Waiter>),
    /// A stand-in's command has blocked again.
    KeepWaiting,
    /// Leave the event loop, for a thread that runs this with the stream, now blocking.
    HandOff(Box<dyn FnOnce(Stream, Registration) + Send>),
}

type Poll = Box<dyn FnMut(&mut Reply, bool) -> bool + Send>;

/// A command that is waiting for something.
pub struct Suspension {
    pub deadline: Option<Instant>,
    /// Called on every wake-up. It writes the reply and returns true when the wait is over, and must when its second
    /// argument says that time is up.
    pub poll: Poll,
}

impl Suspension {
    pub fn until(deadline: Option<Instant>, poll: impl FnMut(&mut Reply, bool) -> bool + Send + 'static) -> Next {
        Next::Suspend(Self { deadline, poll: Box::new(poll) })
    }
}
