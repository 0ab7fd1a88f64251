//! One client's socket and buffers: reading requests, running them in order, writing replies.

mod relay;
mod shared;

use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use slotwise_cluster::Ticket;
use slotwise_config::OutputLimit;
use slotwise_resp::{Limits, Reply, RequestParser};
use tracing::{debug, warn};

use self::shared::SharedLimit;
use super::Stream;
use super::held::HeldReplies;
use crate::client::{Client, Interruption, Next, Origin, Registration};
use crate::dispatch::{Batcher, Error, Executor, Flags, Flow, Outcome};
use crate::node::Node;
use crate::process::spawn;
use crate::stats::Stat;
use crate::{access, tls};

/// What a client that has not authenticated may have unread.
const STRANGER_INPUT_BYTES: usize = 1 << 20;

/// An empty buffer larger than this is given back at once; others when their client has been idle.
const KEPT_BUFFER_BYTES: usize = 1 << 20;
const KEPT_INPUT_BYTES: usize = 256 << 10;
const IDLE_AFTER_MS: i64 = 2000;

/// Waiting connections are woken by whatever they wait for. This only bounds the cost of a missed wake-up.
const RECHECK_INTERVAL: Duration = Duration::from_secs(1);

/// A writer that outruns a snapshot rests until the snapshot has caught up, but not for ever.
const THROTTLE_STEP: Duration = Duration::from_millis(1);
const THROTTLE_LIMIT: Duration = Duration::from_millis(100);

const HAND_OFF_TIMEOUT: Duration = Duration::from_secs(10);

pub enum Fate {
    /// Nothing to do until the next event.
    Idle,
    /// There may be more to read.
    Busy,
    Leaving,
}

/// What the poller has said of a socket.
#[derive(Clone, Copy, Default)]
pub struct Readiness {
    pub is_readable: bool,
    pub has_ended: bool,
}

pub struct Connection {
    node: &'static Node,
    stream: Stream,
    registration: Registration,
    client: Client,
    parser: RequestParser,
    /// Received but not run: the start of a request, or whole ones that have to wait.
    input: Vec<u8>,
    /// How much of the reply buffer has been sent.
    sent: usize,
    held: HeldReplies,
    is_readable: bool,
    /// The peer has closed its side, so reading must go on until it says so.
    expects_end: bool,
    is_broken: bool,
    is_postponed: bool,
    throttled_until: Option<Instant>,
    over_soft_limit_since_ms: Option<i64>,
    shared_limit: Option<SharedLimit>,
    waiting: Option<Waiting>,
    last_active_ms: i64,
    received_bytes: u64,
    sent_bytes: u64,
    pub wake_at: Option<Instant>,
}

/// Counts a connection among those that [`Clients::wake_waiting`](crate::client::Clients::wake_waiting) must reach.
struct Waiting(&'static Node);

impl Waiting {
    fn new(node: &'static Node) -> Self {
        node.clients.waiting.fetch_add(1, SeqCst);
        Self(node)
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.clients.waiting.fetch_sub(1, SeqCst);
    }
}

impl Connection {
    pub fn new(node: &'static Node, stream: Stream, registration: Registration) -> Self {
        let mut client = Client::new(Arc::clone(&registration), Origin::Client);
        client.session.log_out(node);
        Self {
            node,
            stream,
            last_active_ms: registration.created_ms,
            registration,
            client,
            parser: RequestParser::default(),
            input: Vec::new(),
            sent: 0,
            held: HeldReplies::default(),
            is_readable: false,
            expects_end: false,
            is_broken: false,
            is_postponed: false,
            throttled_until: None,
            over_soft_limit_since_ms: None,
            shared_limit: None,
            waiting: None,
            received_bytes: 0,
            sent_bytes: 0,
            wake_at: None,
        }
    }

    pub fn notice(&mut self, readiness: Readiness) {
        self.expects_end |= readiness.has_ended;
        self.is_readable |= readiness.is_readable || self.expects_end;
    }

    /// Reads once, and runs what can be run.
    pub fn receive(&mut self, executor: &mut Executor, scratch: &mut [u8]) {
        if self.registration.is_killed() {
            self.is_broken = true;
            return;
        }
        executor.refresh();
        self.shared_limit = SharedLimit::of(&self.client.session, executor.settings());
        // A throttled writer is left unread, so that it slows down rather than queues up.
        let fresh = if self.is_throttled() { &[][..] } else { self.read(executor, scratch) };
        self.limit_output(executor);
        self.collect_pushes();
        let (replies_start, ticket) = (self.client.reply.len(), self.node.ticket());
        if self.input.is_empty() {
            let consumed = self.run(executor, fresh);
            self.input.extend_from_slice(&fresh[consumed..]);
        } else {
            let mut input = std::mem::take(&mut self.input);
            input.extend_from_slice(fresh);
            let consumed = self.run(executor, &input);
            input.drain(..consumed);
            self.input = input;
        }
        match ticket {
            None => self.hold_replies_from(replies_start),
            Some(ticket) => self.hold_until_confirmed(replies_start, ticket),
        }
        self.check_input_limit(executor, self.client.session.transaction.as_ref().map_or(0, |queue| queue.bytes));
        self.plan_wake_up();
    }

    #[inline]
    fn hold_replies_from(&mut self, start: usize) {
        self.client.session.served_under = None;
        let ran = std::mem::replace(&mut self.client.session.ran, Flags::empty());
        if let Some(milestone) = self.node.milestone_for(ran).filter(|_| self.client.reply.len() > start) {
            self.held.hold(start, milestone);
        }
    }

    /// Applies the hard limit on replies, and returns it.
    #[inline]
    pub fn limit_output(&mut self, executor: &Executor) -> usize {
        let hard_limit = Some(self.output_limit(executor).hard_bytes as usize).filter(|limit| *limit > 0);
        let hard_limit = hard_limit.unwrap_or(Reply::DEFAULT_LIMIT_BYTES);
        self.client.reply.set_limit(self.sent.saturating_add(hard_limit));
        if self.registration.is_subscriber() {
            self.registration.inbox.lock().set_limit(hard_limit);
        }
        hard_limit
    }

    fn hold_until_confirmed(&mut self, start: usize, fresh: Ticket) {
        let Client { session, reply } = &mut self.client;
        let ticket = session.served_under.take().map_or(fresh, |earlier| earlier.reaching(fresh.offset));
        if std::mem::replace(&mut session.ran, Flags::empty()).intersects(Flags::HELD) && reply.len() > start {
            self.held.hold(start, self.node.milestone_of(ticket));
        }
    }

    fn read<'a>(&mut self, executor: &Executor, scratch: &'a mut [u8]) -> &'a [u8] {
        if !self.is_readable {
            return &[];
        }
        let length = match self.stream.read(scratch) {
            Ok(0) if self.wake_at.is_none() => {
                self.client.session.next = Some(Next::Close);
                0
            }
            Ok(length @ 1..) => length,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => return &[],
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => 0,
            ended @ (Ok(0) | Err(_)) => {
                if let Err(cause) = ended {
                    debug!("Cannot read from client {}: {cause}", self.registration.id);
                }
                self.is_broken = true;
                0
            }
        };
        // A short read has drained the socket, and what comes later raises a new event.
        self.is_readable = length == scratch.len() || (self.expects_end && length > 0);
        if self.received_bytes == 0 && length > 0 {
            let field = executor.settings().tls_auth_clients_user;
            access::log_in_by_certificate(self.node, field, &self.stream, &mut self.client.session);
        }
        self.received_bytes += length as u64;
        self.last_active_ms = executor.now_ms();
        executor.stats()[Stat::Reads].add(1);
        executor.stats()[Stat::InputBytes].add(length as u64);
        &scratch[..length]
    }

    /// Returns how much of the input is done with.
    fn run(&mut self, executor: &mut Executor, input: &[u8]) -> usize {
        let (mut consumed, mut batcher) = (0, Batcher::new(self.node));
        self.is_postponed = false;
        while self.may_go_on(executor) && consumed < input.len() {
            let client = &mut self.client;
            let max_bulk_bytes = executor.settings().proto_max_bulk_len.min(u32::MAX.into()) as usize;
            let limits = Limits { max_bulk_bytes, authenticated: executor.is_authenticated(&client.session) };
            let ran = batcher.run(&mut self.parser, &input[consumed..], limits, client.session.db, |request, _| {
                let outcome = match self.shared_limit {
                    None => executor.execute(client, request),
                    Some(limit) => limit.execute(executor, client, request, self.sent),
                };
                match outcome {
                    Outcome::Done if client.session.next.is_none() => return Flow::Next,
                    Outcome::Done => {}
                    Outcome::Congested => self.throttled_until = Some(Instant::now() + THROTTLE_LIMIT),
                    Outcome::Postponed => self.is_postponed = true,
                }
                if self.is_postponed { Flow::StopBefore } else { Flow::StopAfter }
            });
            match ran {
                Ok(0) => break,
                Ok(length) => consumed += length,
                Err(cause) => {
                    debug!("Protocol error from client {}: {cause}", self.registration.id);
                    self.client.reply.error(format!("ERR Protocol error: {cause}"));
                    self.node.stats.count_error("ERR");
                    self.client.session.next = Some(Next::Close);
                }
            }
        }
        if matches!(self.client.session.next, Some(Next::Close)) { input.len() } else { consumed }
    }

    fn may_go_on(&mut self, executor: &mut Executor) -> bool {
        if self.client.session.next.is_some() && !self.is_broken && self.has_finished_waiting(executor) {
            self.client.session.next = None;
            self.registration.stop_blocking();
        }
        let is_stopped = self.is_postponed || self.is_broken || self.client.reply.has_overflowed();
        self.client.session.next.is_none() && !is_stopped && self.throttled_until.is_none()
    }

    fn has_finished_waiting(&mut self, executor: &mut Executor) -> bool {
        let client = &mut self.client;
        match &mut client.session.next {
            Some(Next::Block(waiter)) => Arc::clone(waiter).poll(self.node, executor, client),
            Some(Next::Suspend(suspension)) => match self.registration.take_interruption() {
                Some(Interruption::Error) => {
                    client.reply.error(Error::UNBLOCKED.as_str());
                    true
                }
                interruption => {
                    let is_late = suspension.deadline.is_some_and(|deadline| deadline <= Instant::now());
                    (suspension.poll)(&mut client.reply, is_late || interruption.is_some())
                }
            },
            _ => false,
        }
    }

    /// What a blocked command has caused by being served must not overtake its reply.
    fn collect_pushes(&mut self) {
        let mut collect = || self.registration.collect_pushes(&mut self.client.reply);
        match &self.client.session.next {
            Some(Next::Block(waiter)) => waiter.unless_served(collect),
            _ => collect(),
        }
    }

    fn is_throttled(&mut self) -> bool {
        if !self.shared_limit.is_some_and(|limit| limit.is_behind(&self.client.reply, self.sent)) {
            self.throttled_until.take_if(|until| !self.node.keyspace.is_congested() || *until <= Instant::now());
        }
        self.throttled_until.is_some()
    }

    fn plan_wake_up(&mut self) {
        let deadline = match &self.client.session.next {
            Some(Next::Suspend(suspension)) => suspension.deadline,
            Some(Next::Block(waiter)) => waiter.deadline,
            None if self.throttled_until.is_some() => Some(Instant::now() + THROTTLE_STEP),
            None if self.is_postponed => None,
            _ => {
                (self.waiting, self.wake_at) = (None, None);
                return;
            }
        };
        // What it waits for may have happened before it was counted, so a new waiter looks once more.
        let recheck = Instant::now() + if self.waiting.is_some() { RECHECK_INTERVAL } else { Duration::ZERO };
        self.waiting.get_or_insert_with(|| Waiting::new(self.node));
        self.wake_at = Some(deadline.map_or(recheck, |deadline| deadline.min(recheck)));
    }

    pub fn check_input_limit(&mut self, executor: &Executor, queued_bytes: usize) {
        let is_known = executor.is_authenticated(&self.client.session);
        let limit =
            if is_known { executor.settings().client_query_buffer_limit as usize } else { STRANGER_INPUT_BYTES };
        if self.input.len() + queued_bytes > limit {
            warn!("Closing client {} that reached max query buffer length", self.registration.id);
            executor.stats()[Stat::QueryLimitDisconnections].add(1);
            self.is_broken = true;
        }
        if self.input.is_empty() && self.input.capacity() > KEPT_INPUT_BYTES {
            self.input = Vec::new();
        }
    }

    /// Writes as much as the socket takes.
    pub fn send(&mut self, executor: &Executor) -> Fate {
        self.is_broken |= self.registration.is_killed();
        self.collect_pushes();
        self.check_output_limit(executor);
        let sendable =
            self.held.limit(self.node, &self.registration).unwrap_or(usize::MAX).min(self.client.reply.len());
        // Whoever hears of a reply must find its effects listed. The socket nearly always takes all of it.
        self.publish_profile(self.client.reply.len() - sendable.max(self.sent));
        while self.sent < sendable && !self.is_broken {
            match self.stream.write(&self.client.reply.as_bytes()[self.sent..sendable]) {
                Ok(length) => {
                    self.sent += length;
                    self.sent_bytes += length as u64;
                    self.last_active_ms = executor.now_ms();
                    executor.stats()[Stat::Writes].add(1);
                    executor.stats()[Stat::OutputBytes].add(length as u64);
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => break,
                Err(cause) => self.is_broken = cause.kind() != io::ErrorKind::Interrupted,
            }
        }
        let flushed = self.stream.flush();
        self.is_broken |= flushed.as_ref().is_err_and(|cause| cause.kind() != io::ErrorKind::WouldBlock);
        if self.sent < sendable {
            self.publish_profile(self.client.reply.len() - self.sent);
        }
        let reply = &mut self.client.reply;
        // Moving the rest down only once half is sent keeps a huge reply linear.
        if self.sent * 2 >= reply.len() {
            self.held.shift(self.sent);
            reply.consume(std::mem::take(&mut self.sent));
        }
        if reply.is_empty() && reply.capacity() > KEPT_BUFFER_BYTES {
            reply.shrink_to(0);
        }
        match self.client.session.next {
            _ if self.is_broken => Fate::Leaving,
            Some(Next::HandOff(_) | Next::Close) if !self.held.is_empty() => Fate::Idle,
            Some(Next::HandOff(_)) => Fate::Leaving,
            Some(Next::Close) if reply.is_empty() && flushed.is_ok() => Fate::Leaving,
            _ if self.is_readable && self.throttled_until.is_none() => Fate::Busy,
            _ => Fate::Idle,
        }
    }

    fn output_limit(&self, executor: &Executor) -> OutputLimit {
        let limits = &executor.settings().client_output_buffer_limit;
        match self.shared_limit {
            _ if self.registration.is_subscriber() => limits.pubsub,
            Some(_) => OutputLimit::default(),
            None => limits.normal,
        }
    }

    fn check_output_limit(&mut self, executor: &Executor) {
        let limit = self.output_limit(executor);
        let is_over_soft = limit.soft_bytes > 0 && (self.client.reply.len() - self.sent) as u64 > limit.soft_bytes;
        let since_ms = is_over_soft.then(|| self.over_soft_limit_since_ms.unwrap_or(executor.now_ms()));
        self.over_soft_limit_since_ms = since_ms;
        let has_lasted =
            since_ms.is_some_and(|since_ms| (executor.now_ms() - since_ms).max(0) as u64 / 1000 > limit.soft_seconds);
        if (self.client.reply.has_overflowed() || has_lasted) && !self.is_broken {
            warn!("Closing client {} for overcoming of output buffer limits", self.registration.id);
            executor.stats()[Stat::OutputLimitDisconnections].add(1);
            self.is_broken = true;
            self.registration.kill();
        }
    }

    fn publish_profile(&self, unsent_bytes: usize) {
        let Client { session, reply } = &self.client;
        let mut profile = self.registration.profile.lock();
        session.describe(reply, &mut profile);
        (profile.last_active_ms, profile.is_postponed) = (self.last_active_ms, self.is_postponed);
        (profile.input_bytes, profile.input_capacity) = (self.input.len(), self.input.capacity());
        (profile.output_bytes, profile.output_capacity) = (unsent_bytes, reply.capacity());
        (profile.received_bytes, profile.sent_bytes) =
            (self.received_bytes, self.sent_bytes + (reply.len() - self.sent - unsent_bytes) as u64);
    }

    pub fn tidy(&mut self, executor: &Executor) {
        let (idle_ms, timeout_seconds) = (executor.now_ms() - self.last_active_ms, executor.settings().timeout);
        let is_listening = self.waiting.is_some()
            || !self.held.is_empty()
            || self.registration.is_subscriber()
            || self.client.session.is_monitor;
        if timeout_seconds > 0 && idle_ms > i64::from(timeout_seconds) * 1000 && !is_listening {
            debug!("Closing idle client {}", self.registration.id);
            self.registration.kill();
        }
        if executor.now_ms() - self.registration.created_ms > tls::HANDSHAKE_TIMEOUT_MS && self.stream.is_handshaking()
        {
            self.registration.kill();
        }
        if idle_ms > IDLE_AFTER_MS {
            self.input.shrink_to_fit();
            self.client.reply.shrink_to(0);
        }
        self.check_output_limit(executor);
        self.publish_profile(self.client.reply.len() - self.sent);
    }

    /// Closes the connection, or gives it to the thread that a command has asked for.
    pub fn leave(mut self) {
        self.client.session.withdraw(self.node);
        self.node.holds.forget(&self.registration);
        let Self { mut stream, registration, client: Client { session, reply }, sent, is_broken, .. } = self;
        let (Some(Next::HandOff(serve)), false) = (session.next, is_broken) else { return };
        let started = spawn("link", move || {
            if stream
                .set_blocking(Some(HAND_OFF_TIMEOUT))
                .and_then(|()| stream.write_all(&reply.as_bytes()[sent..]))
                .is_ok()
            {
                serve(stream, registration);
            }
        });
        if let Err(cause) = started {
            warn!("Cannot start a thread for a link: {cause}");
        }
    }
}

impl AsRawFd for Connection {
    fn as_raw_fd(&self) -> RawFd {
        self.stream.as_raw_fd()
    }
}
