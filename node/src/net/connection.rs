//! One client's socket and buffers: reading requests, running them in order, writing replies.

mod input;
mod output;
mod relay;
mod shared;
mod waits;

use std::io::Write;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_resp::{Limits, RequestParser};
use tracing::{debug, warn};

use self::shared::SharedLimit;
use self::waits::{THROTTLE_LIMIT, Waiting};
use super::Stream;
use super::held::HeldReplies;
use crate::client::{Client, Next, Origin, Registration};
use crate::dispatch::{Batcher, Executor, Flow, Outcome};
use crate::node::Node;
use crate::process::spawn;
use crate::tls;

/// A client that has been idle for so long gives its buffers back.
const IDLE_AFTER_MS: i64 = 2000;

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
    had_long_replies: bool,
    held: HeldReplies,
    is_readable: bool,
    /// The peer has closed its side, so reading must go on until it says so.
    expects_end: bool,
    /// It has said so while a command waited, and is read again when that is over.
    has_ended_early: bool,
    /// This turn's read has been made already, into `input`.
    has_read_ahead: bool,
    last_read_bytes: usize,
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
            had_long_replies: false,
            held: HeldReplies::default(),
            is_readable: false,
            expects_end: false,
            has_ended_early: false,
            has_read_ahead: false,
            last_read_bytes: 0,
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
        let has_read_ahead = std::mem::take(&mut self.has_read_ahead);
        let fresh = if self.is_throttled() || has_read_ahead { &[][..] } else { self.read_on(executor, scratch) };
        self.limit_output(executor);
        self.collect_pushes();
        if self.shared_limit.is_none() {
            self.client.reply.accept_loans();
        }
        let (replies_start, ticket) = (self.client.reply.len(), self.node.ticket());
        if self.input.is_empty() {
            let consumed = self.run(executor, fresh);
            self.input.extend_from_slice(&fresh[consumed..]);
        } else {
            let mut input = std::mem::take(&mut self.input);
            input.extend_from_slice(fresh);
            let consumed = self.run(executor, &input);
            input.drain(..consumed);
            self.input = if has_read_ahead && input.is_empty() { Vec::new() } else { input };
        }
        self.hold_replies_from(replies_start, ticket);
        self.check_input_limit(executor, self.client.session.transaction.as_ref().map_or(0, |queue| queue.bytes));
        self.plan_wake_up();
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
