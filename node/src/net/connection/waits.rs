//! A connection that cannot go on yet: blocked, suspended, postponed or throttled.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::Connection;
use crate::client::{Interruption, Next, PauseReason, Role};
use crate::dispatch::{Error, Executor};
use crate::node::Node;

/// Waiting connections are woken by whatever they wait for. This only bounds the cost of a missed wake-up.
const RECHECK_INTERVAL: Duration = Duration::from_secs(1);

/// A writer that outruns a snapshot rests until the snapshot has caught up, but not for ever.
const THROTTLE_STEP: Duration = Duration::from_millis(1);
pub(super) const THROTTLE_LIMIT: Duration = Duration::from_millis(100);

/// Counts a connection among those that [`Clients::wake_waiting`](crate::client::Clients::wake_waiting) must reach.
pub(super) struct Waiting(&'static Node);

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
    pub(super) fn may_go_on(&mut self, executor: &mut Executor) -> bool {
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

    /// Such a wait may never end, so it ends with the client's input. A wait for the node's own work, such as `SAVE`,
    /// does not: a client that has closed its sending side still expects its replies.
    pub(super) fn is_waiting_for_others(&self) -> bool {
        let pause = self.node.pause.current();
        let is_paused = self.is_postponed && pause.is_some_and(|(reason, _)| reason != PauseReason::Reload);
        let is_blocked = matches!(self.client.session.next, Some(Next::Block(_)));
        is_paused || is_blocked || self.registration.profile.lock().is_blocked
    }

    pub(super) fn is_throttled(&mut self) -> bool {
        if !self.shared_limit.is_some_and(|limit| limit.is_behind(&self.client.reply, self.sent)) {
            self.throttled_until.take_if(|until| !self.node.keyspace.is_congested() || *until <= Instant::now());
        }
        self.throttled_until.is_some()
    }

    pub(super) fn plan_wake_up(&mut self) {
        let deadline = match &self.client.session.next {
            Some(Next::Suspend(suspension)) => suspension.deadline,
            Some(Next::Block(waiter)) => waiter.deadline,
            None if self.throttled_until.is_some() => Some(Instant::now() + THROTTLE_STEP),
            None if self.is_postponed => None,
            _ => {
                self.wake_at = None;
                if self.waiting.take().is_some() {
                    self.registration.count_as(Role::Postponed, false);
                    self.expects_end |= self.has_ended_early;
                }
                return;
            }
        };
        self.registration.count_as(Role::Postponed, self.is_postponed);
        self.expects_end |= self.has_ended_early && self.is_waiting_for_others();
        // What it waits for may have happened before it was counted, so a new waiter looks once more.
        let recheck = Instant::now() + if self.waiting.is_some() { RECHECK_INTERVAL } else { Duration::ZERO };
        self.waiting.get_or_insert_with(|| Waiting::new(self.node));
        self.wake_at = Some(deadline.map_or(recheck, |deadline| deadline.min(recheck)));
    }
}
