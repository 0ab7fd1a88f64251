//! A connection's replies: holding them back, limiting them, and writing them.

use std::io::{self, Write};

use slotwise_cluster::Ticket;
use slotwise_config::OutputLimit;
use slotwise_resp::Reply;
use tracing::warn;

use super::{Connection, Fate};
use crate::client::{Client, Next};
use crate::dispatch::{Executor, Flags};
use crate::stats::Stat;

/// An empty buffer larger than this is given back at once.
const KEPT_BUFFER_BYTES: usize = 2 << 20;

/// Replies of this size are written at once, from a buffer that connections share, so that it stays in the cache.
const LONG_REPLIES_BYTES: usize = 64 << 10;

impl Connection {
    /// Takes the event loop's spare buffer, if its last replies needed one.
    #[inline]
    pub fn borrow_buffer(&mut self, spare: &mut Reply) {
        if self.had_long_replies && self.client.reply.capacity() < spare.capacity() {
            self.trade_buffers(spare);
        }
    }

    /// Leaves a large buffer that is empty as the spare, unless there is one.
    #[inline]
    pub fn return_buffer(&mut self, spare: &mut Reply) {
        if self.client.reply.capacity() >= LONG_REPLIES_BYTES && spare.capacity() < LONG_REPLIES_BYTES {
            self.trade_buffers(spare);
        }
    }

    fn trade_buffers(&mut self, spare: &mut Reply) {
        if self.client.reply.is_empty() {
            self.client.reply.swap_buffers(spare);
        }
    }

    /// Says whether the requests that have just run left long replies.
    #[inline]
    pub fn note_long_replies(&mut self) -> bool {
        self.had_long_replies = self.unsent_bytes() >= LONG_REPLIES_BYTES;
        self.had_long_replies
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
            let (reply, part) = (&self.client.reply, self.sent..sendable);
            let written = if reply.has_loans() {
                self.stream.write_vectored(&reply.pieces(part))
            } else {
                self.stream.write(&reply.as_bytes()[part])
            };
            match written {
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
        if self.sent * 2 >= reply.len() || reply.has_loans() {
            self.held.shift(self.sent);
            reply.consume(std::mem::take(&mut self.sent));
        }
        reply.settle_loans();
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

    /// Keeps the replies of a batch until its effects are safe. Under `durability sync`, `fresh` is from before it ran.
    #[inline]
    pub(super) fn hold_replies_from(&mut self, start: usize, fresh: Option<Ticket>) {
        let Client { session, reply } = &mut self.client;
        let (ran, earlier) = (std::mem::replace(&mut session.ran, Flags::empty()), session.served_under.take());
        let milestone = match fresh {
            _ if reply.len() <= start => None,
            None => self.node.milestone_for(ran),
            Some(fresh) => {
                let ticket = earlier.map_or(fresh, |earlier| earlier.reaching(fresh.offset));
                ran.intersects(Flags::HELD).then(|| self.node.milestone_of(ticket))
            }
        };
        if let Some(milestone) = milestone {
            self.held.hold(start, milestone);
        }
    }

    /// What a blocked command has caused by being served must not overtake its reply.
    pub(super) fn collect_pushes(&mut self) {
        let mut collect = || self.registration.collect_pushes(&mut self.client.reply);
        match &self.client.session.next {
            Some(Next::Block(waiter)) => waiter.unless_served(collect),
            _ => collect(),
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

    fn output_limit(&self, executor: &Executor) -> OutputLimit {
        let limits = &executor.settings().client_output_buffer_limit;
        match self.shared_limit {
            _ if self.registration.is_subscriber() => limits.pubsub,
            Some(_) => OutputLimit::default(),
            None => limits.normal,
        }
    }

    pub(super) fn check_output_limit(&mut self, executor: &Executor) {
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
}
