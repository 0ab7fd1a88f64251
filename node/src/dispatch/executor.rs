//! Runs requests on the calling thread.

use std::collections::VecDeque;
use std::sync::Arc;

use slotwise_config::Settings;
use slotwise_store::LockSet;

use super::admission::{self, Refusal};
use super::{Argument, Context, Error, Flags, Request};
use crate::client::{Client, Next, ReplyMode, Session};
use crate::interest::{ReadyKey, blocking};
use crate::node::Node;
use crate::replication::Effects;
use crate::stats::{Shard, ShardLease, Stat};
use crate::{clock, upkeep};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Done,
    /// Done, but a snapshot is falling behind, so this client should rest.
    Congested,
    /// Not run. Offer it again after a wake-up.
    Postponed,
}

/// What a thread keeps from one command to the next.
pub(super) struct Scratch {
    pub effects: Effects,
    pub stats: ShardLease,
    /// When the last command ended, which serves as the start of the next.
    pub now_us: i64,
    /// Changed keys that someone waits on.
    pub ready: VecDeque<Arc<ReadyKey>>,
    /// Changed keys that someone may have cached.
    pub invalidated: Vec<Vec<u8>>,
}

pub struct Executor {
    node: &'static Node,
    settings: Arc<Settings>,
    settings_generation: u64,
    scratch: Scratch,
    /// The last request was put off only until `scratch.ready` has been served.
    has_yielded: bool,
}

impl Executor {
    pub fn new(node: &'static Node) -> Self {
        let (effects, ready, invalidated) = Default::default();
        let scratch = Scratch { effects, stats: node.stats.lease(), now_us: clock::now_us(), ready, invalidated };
        Self {
            node,
            settings_generation: node.config.generation(),
            settings: node.settings(),
            scratch,
            has_yielded: false,
        }
    }

    /// Catches up with the clock and the settings, after the thread has been waiting.
    #[inline]
    pub fn refresh(&mut self) {
        self.scratch.now_us = clock::now_us();
        self.refresh_settings();
    }

    #[inline]
    fn refresh_settings(&mut self) {
        let generation = self.node.config.generation();
        if generation != self.settings_generation {
            (self.settings, self.settings_generation) = (self.node.settings(), generation);
        }
    }

    #[inline]
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    #[inline]
    pub fn stats(&self) -> &Shard {
        &self.scratch.stats
    }

    #[inline]
    pub fn now_ms(&self) -> i64 {
        self.scratch.now_us / 1000
    }

    #[inline]
    pub fn is_authenticated(&self, session: &Session) -> bool {
        session.is_authenticated || self.node.access.is_open()
    }

    /// Takes the locks. What is done with the context reaches the log, as one unit, when it is dropped.
    #[inline]
    pub fn lock<'a>(&'a mut self, client: &'a mut Client, locks: LockSet) -> Context<'a> {
        Context::new(self.node, &self.settings, &mut self.scratch, client, self.node.keyspace.lock(locks))
    }

    /// As [`lock`](Self::lock), for an event loop, which must not wait out a busy script.
    #[inline]
    pub fn lock_unless_busy<'a>(&'a mut self, client: &'a mut Client, locks: LockSet) -> Context<'a> {
        let (node, is_busy) = (self.node, self.node.busy.is_set());
        let keys = node.keyspace.lock_unless(if is_busy { LockSet::NONE } else { locks }, || node.busy.is_set());
        let is_locked_out = is_busy || keys.locks() != locks;
        let mut context = Context::new(node, &self.settings, &mut self.scratch, client, keys);
        context.is_locked_out = is_locked_out;
        context
    }

    /// Checks and runs a client's request, and then serves those who were waiting for what it did.
    #[inline]
    pub fn execute(&mut self, client: &mut Client, request: &Request<'_>) -> Outcome {
        let outcome = self.execute_once(client, request);
        if self.scratch.ready.is_empty() { outcome } else { self.finish_after_waiters(client, request, outcome) }
    }

    #[inline(never)]
    fn finish_after_waiters(&mut self, client: &mut Client, request: &Request<'_>, mut outcome: Outcome) -> Outcome {
        self.serve_waiters();
        while std::mem::take(&mut self.has_yielded) {
            outcome = self.execute_once(client, request);
            self.serve_waiters();
        }
        outcome
    }

    /// Whoever changes keys through [`lock`](Self::lock) calls this afterwards.
    #[inline]
    pub fn serve_waiters(&mut self) {
        while let Some(ready) = self.scratch.ready.pop_front() {
            blocking::serve(self.node, self, &ready);
        }
    }

    /// As [`execute`](Self::execute), leaving the waiters for later.
    #[inline]
    pub fn execute_once(&mut self, client: &mut Client, request: &Request<'_>) -> Outcome {
        self.refresh_settings();
        client.session.last_command = request.spec.map(|spec| spec.number);
        let is_out_of_memory = self.settings.maxmemory != 0 && !self.make_room_for(client);
        let (reply_start, session) = (client.reply.len(), &client.session);
        let had_prefix = session.is_asking || session.overrides_caching;
        let locks = match &session.transaction {
            Some(transaction) if request.is_exec() => transaction.locks | session.watched.locks,
            _ => request.locks,
        };
        let mut context = self.lock_unless_busy(client, locks);
        (context.keys.known_key, context.is_out_of_memory) = (request.first_key, is_out_of_memory);
        match (admission::check(&context, request), &mut context.session.transaction) {
            (Ok(()), Some(transaction)) if request.spec.is_some_and(|spec| !spec.flags.contains(Flags::UNQUEUED)) => {
                transaction.queue(request);
                context.reply.simple("QUEUED");
            }
            (Ok(()), _) => drop(context.call(request)),
            (Err(Refusal::Postpone), _) => return Outcome::Postponed,
            (Err(Refusal::Yield(ready)), _) => {
                drop(context);
                self.scratch.ready.push_back(ready);
                self.has_yielded = true;
                return Outcome::Postponed;
            }
            (Err(Refusal::Error(error)), _) => context.refuse(request, &error),
        }
        let outcome = if context.keys.is_congested { Outcome::Congested } else { Outcome::Done };
        drop(context);
        if had_prefix {
            end_prefixes(&mut client.session, request);
        }
        finish(client, request, reply_start);
        outcome
    }

    /// A client hears that keys it has cached are evicted before it gets the reply that follows.
    fn make_room_for(&mut self, client: &mut Client) -> bool {
        let has_room = upkeep::make_room(self.node, self);
        if !client.session.is_stand_in {
            client.session.handle.collect_pushes(&mut client.reply);
        }
        has_room
    }

    /// Ends a blocked command that was never served: with an error, or else as timed out.
    pub fn answer_unserved(&self, client: &mut Client, error: Option<&Error>) {
        let counters = client.session.last_command.map(|number| &self.stats().commands[number]);
        counters.iter().for_each(|counters| counters.calls.add(1));
        self.stats()[Stat::Commands].add(1);
        client.session.commands += 1;
        let Some(error) = error else { return client.reply.null_array() };
        counters.iter().for_each(|counters| counters.failed.add(1));
        self.node.stats.count_error(error.as_str());
        client.reply.error(error.as_str());
    }
}

/// `ASKING` and `CLIENT CACHING` last for one command, or for one transaction.
fn end_prefixes(session: &mut Session, request: &Request<'_>) {
    if session.transaction.is_none() && !session.is_stand_in {
        session.is_asking &= request.args[0].is("asking");
        session.overrides_caching &= request.args[0].is("client");
    }
}

#[inline]
fn finish(client: &mut Client, request: &Request<'_>, reply_start: usize) {
    let session = &mut client.session;
    if session.reply_mode != ReplyMode::On {
        if !request.spec.is_some_and(|spec| spec.flags.contains(Flags::PUSHES)) {
            client.reply.truncate(reply_start);
        }
        if let ReplyMode::Skip(count) = session.reply_mode {
            session.reply_mode = if count > 1 { ReplyMode::Skip(count - 1) } else { ReplyMode::On };
        }
    }
    // A web page can make a browser send HTTP to this port, with commands in the body.
    if request.spec.is_none() && (request.args[0].is("post") || request.args[0].is("host:")) {
        tracing::warn!("Closing client {}, which is speaking HTTP", session.handle.id);
        client.reply.truncate(reply_start);
        session.next = Some(Next::Close);
    }
    if !session.is_stand_in {
        session.handle.collect_pushes(&mut client.reply);
    }
}
