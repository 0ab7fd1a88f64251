//! All that a command sees: its keys, its client, the reply and the log.

use slotwise_config::{Change, Settings};
use slotwise_resp::Reply;
use slotwise_store::{AccessClock, Expiry, Keys, Packings};

use super::executor::Scratch;
use super::{Argument, Error, Request, Result, access_clock, database_count, packings};
use crate::client::{Client, Next, Origin, Session};
use crate::clock;
use crate::cluster::Cluster;
use crate::node::Node;
use crate::stats::{Shard, Stat};

/// What issues the running command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    Client,
    Transaction,
    Script,
}

pub struct Context<'a> {
    pub node: &'static Node,
    pub settings: &'a Settings,
    pub keys: Keys<'a>,
    pub reply: &'a mut Reply,
    pub session: &'a mut Session,
    pub caller: Caller,
    /// `maxmemory` was exceeded, with nothing left to evict, when the client's request began.
    pub is_out_of_memory: bool,
    /// A busy script has the slots, and this context has none.
    pub is_locked_out: bool,
    /// A script has asked that its next writes stay on this node.
    pub is_unreplicated: bool,
    /// When the client's request began. A script's clock stands still there.
    pub started_us: i64,
    pub(super) scratch: &'a mut Scratch,
    /// Whether anybody reads the effects.
    pub(super) is_logged: bool,
    /// Whether replicas or migrations do, and not just the append-only file.
    is_fed: bool,
    /// Whether events are published, or a replica has to remember what its own clients write.
    pub(super) needs_events: bool,
    pub(super) call: Call,
}

/// What the running command has done so far.
#[derive(Default)]
pub(super) struct Call {
    pub slot: Option<u16>,
    pub changes: u64,
    pub has_own_effects: bool,
}

impl<'a> Context<'a> {
    #[inline(always)]
    pub(super) fn new(
        node: &'static Node,
        settings: &'a Settings,
        scratch: &'a mut Scratch,
        client: &'a mut Client,
        mut keys: Keys<'a>,
    ) -> Self {
        let Client { session, reply } = client;
        (keys.db, keys.now_ms) = (session.db, scratch.now_us / 1000);
        keys.clock_for_new_keys = access_clock(settings);
        keys.clock = (!session.no_touch).then_some(keys.clock_for_new_keys);
        keys.expiry = match session.origin {
            Origin::Client if settings.import_mode && session.is_import_source => Expiry::Ignore,
            Origin::Client if node.may_write() && !settings.import_mode => Expiry::Remove,
            Origin::Client => Expiry::Hide,
            Origin::Primary | Origin::Import => Expiry::Ignore,
        };
        let events = settings.notify_keyspace_events;
        let needs_events = events.by_key() || events.by_event() || keys.expiry == Expiry::Hide;
        if needs_events && (events.include(Change::Missed) || events.include(Change::Created)) {
            keys.incidents = Some(Vec::new());
        }
        let is_fed = feeds_others(node);
        let (caller, call) = (Caller::Client, Call::default());
        Self {
            node,
            settings,
            keys,
            reply,
            session,
            caller,
            is_out_of_memory: false,
            is_locked_out: false,
            is_unreplicated: false,
            started_us: scratch.now_us,
            scratch,
            is_logged: is_fed || node.aof.journal.is_kept(),
            is_fed,
            needs_events,
            call,
        }
    }

    /// Runs a request whose keys are locked, with no further checks, and says whether it succeeded. A command that
    /// changes something is logged as it was sent, unless it gives its own effects.
    #[inline]
    pub fn call(&mut self, request: &Request<'_>) -> bool {
        let Some(spec) = request.spec.filter(|spec| spec.accepts(request.args.len())) else {
            let unknown = || self.node.commands.unknown(request.args);
            self.reject(request, &request.spec.map_or_else(unknown, |spec| Error::arity(spec.name)));
            return false;
        };
        if spec.is_renamed && !request.args[0].is(spec.first_word()) {
            return self.call_as(spec.first_word(), request);
        }
        let outer = std::mem::replace(&mut self.call, Call { slot: request.slot(), ..Call::default() });
        let (reply_start, started_us) = (self.reply.len(), self.scratch.now_us);
        self.session.ran |= spec.flags;
        let result = (spec.run)(self, request.args);
        if self.call.changes > 0 && !self.call.has_own_effects {
            self.replicate(request.args);
        }
        let changes = std::mem::replace(&mut self.call, outer).changes;
        self.stats().changes.add(changes);
        self.scratch.now_us = clock::now_us();
        if let Err(error) = &result {
            self.stats().commands[spec.number].failed.add(1);
            self.reply.truncate(reply_start);
            self.reply_error(error);
        }
        self.show_to_monitors_if_due(spec, request.args);
        if !matches!(self.session.next, Some(Next::Block(_) | Next::KeepWaiting)) {
            let duration_us = (self.scratch.now_us - started_us).max(0) as u64;
            self.record(spec, request.args, duration_us, self.reply.len().saturating_sub(reply_start));
        }
        result.is_ok()
    }

    /// A renamed command runs under its real name, so that is what replicas, logs and retries get.
    #[cold]
    fn call_as(&mut self, real_name: &str, request: &Request<'_>) -> bool {
        let mut args = request.args.to_vec();
        args[0] = real_name.as_bytes();
        self.call(&Request::from_node(self.node, &args))
    }

    /// Answers a request with an error instead of running it.
    #[cold]
    pub fn reject(&mut self, request: &Request<'_>, error: &Error) {
        if let Some(spec) = request.spec {
            self.stats().commands[spec.number].rejected.add(1);
        }
        self.reply_error(error);
    }

    /// For an error inside a larger reply. A command that fails as a whole returns its error.
    pub fn reply_error(&mut self, error: &Error) {
        self.node.stats.count_error(error.as_str());
        self.reply.error(error.as_str());
    }

    /// Logs our primary's bytes, as one unit with what they have done here.
    pub fn relay(&mut self, bytes: &[u8]) {
        self.pass_on_side_effects();
        self.node.log.relay(bytes, self.session.db, &mut self.scratch.effects);
    }

    /// After a promotion, the rest of a transaction belongs in the log.
    pub fn note_promotion(&mut self) {
        self.is_fed |= feeds_others(self.node);
        self.is_logged |= self.is_fed;
    }

    pub fn select(&mut self, db: u32) {
        (self.session.db, self.keys.db) = (db, db);
    }

    /// Reads a database's number.
    pub fn database(&self, argument: &[u8]) -> Result<u32> {
        let number = slotwise_resp::number::parse_integer(argument).and_then(|number| i32::try_from(number).ok());
        let db = u32::try_from(number.ok_or(Error::NOT_INTEGER)?).ok().filter(|db| *db < database_count(self.settings));
        db.ok_or(Error::fixed("ERR DB index is out of range"))
    }

    pub fn cluster(&self) -> Result<&'static Cluster> {
        self.node.cluster.as_ref().ok_or(Error::CLUSTER_DISABLED)
    }

    #[inline]
    pub fn packings(&self) -> Packings {
        packings(self.settings)
    }

    pub fn access_clock(&self) -> AccessClock {
        access_clock(self.settings)
    }

    #[inline]
    pub fn stats(&self) -> &Shard {
        &self.scratch.stats
    }
}

impl Drop for Context<'_> {
    /// Runs before the keys' locks are released, so the log has the order in which things happened.
    #[inline]
    fn drop(&mut self) {
        self.pass_on_side_effects();
        self.pass_on_invalidations();
        self.stats()[Stat::Hits].add(self.keys.lookups.hits);
        self.stats()[Stat::Misses].add(self.keys.lookups.misses);
        if !self.scratch.effects.is_empty() {
            let is_atomic = self.session.handle.id != 0;
            if self.is_fed {
                self.session.write_offset = self.node.log.append(&mut self.scratch.effects, is_atomic);
            } else {
                self.node.log.append_local(&mut self.scratch.effects, is_atomic);
            }
        }
    }
}

/// Whether replicas or migrations read what this node itself writes.
#[inline]
fn feeds_others(node: &Node) -> bool {
    node.log.is_read() && !node.replication.is_replica()
}
