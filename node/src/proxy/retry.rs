//! Sending again what has not run.
//!
//! **Guarantee.** A write takes effect at most once, and a client's commands on one slot take effect in the order sent.
//!
//! **Method.** A part is sent again only if a node has refused it, if its last byte never left, or if it cannot write.
//! Nothing is sent again until the whole batch has been heard of, and then one part of a slot at a time. A node may start
//! to serve a slot in the middle of a batch. The part that it refused has then been overtaken, and fails.
//!
//! **Limits.** Commands on different slots may take effect in any order.

use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use slotwise_resp::Reply;

use super::Hub;
use super::batch::{Batch, Lane, State};
use super::upstream::Obstacle;
use crate::client::{Client, Next};

const MAX_PAUSE: Duration = Duration::from_millis(50);

/// Long enough for a new password to reach every node.
const LOGIN_PATIENCE: Duration = Duration::from_secs(2);

/// A blocking command that a node has kept for this long was being served.
const SERVED_AFTER: Duration = Duration::from_secs(1);

const OVERTAKEN: &str =
    "TRYAGAIN The command has not run: its slot was changing hands, and a later command got through";

/// A batch's time without progress.
pub struct Stall {
    since: Instant,
    pause: Duration,
    /// When the last round was sent, and how many parts were due then.
    round: (Instant, usize),
    /// `None` during a round.
    pub retry_at: Option<Instant>,
}

impl Stall {
    fn new(now: Instant) -> Self {
        Self { since: now, pause: Duration::ZERO, round: (now, 0), retry_at: None }
    }
}

impl Batch {
    /// Sends the next round, if the last has ended and its time has come.
    #[cold]
    pub fn retry(&mut self, hub: &mut Hub, client: &mut Client) {
        let now = Instant::now();
        if self.stall.is_none() {
            self.end_what_cannot_be_repeated(hub, client);
        }
        while self.in_flight == 0 && self.due > 0 && !self.must_hang_up {
            let is_blocked = self.is_blocked();
            let stall = self.stall.get_or_insert_with(|| Stall::new(now));
            if stall.retry_at.is_none() {
                if self.due < stall.round.1 || (is_blocked && now > stall.round.0 + SERVED_AFTER) {
                    *stall = Stall::new(now);
                }
                stall.retry_at = Some(now + stall.pause);
                stall.pause = (stall.pause * 2).clamp(Duration::from_millis(1), MAX_PAUSE);
            }
            if stall.retry_at.take_if(|at| *at <= now).is_none() {
                return;
            }
            stall.round = (now, self.due);
            let waited = now - stall.since;
            hub.map.refresh(hub.shared, now);
            self.send_round(hub, client, waited);
        }
    }

    fn end_what_cannot_be_repeated(&mut self, hub: &mut Hub, client: &Client) {
        // The slots on which a later part may have run, and whether any of those writes.
        let mut later = HashMap::<u16, bool>::default();
        for index in (0..self.parts.len()).rev() {
            let part = &self.parts[index];
            let is_overtaken = later.get(&part.route.slot).is_some_and(|writes| *writes || part.route.may_write);
            match (&part.state, part.route.lane) {
                // The watch is lost, which the transaction reports as it would a change.
                (State::Due(_), Lane::Watch(link)) => {
                    hub.links.close(link);
                    self.end(index, Reply::ok);
                }
                (State::Due(_), Lane::Exec(_)) => {
                    self.answers.protocol = client.reply.protocol;
                    self.end(index, Reply::null_array);
                }
                // Its keys have left that node, so what ran there was on other keys.
                (State::Due(Obstacle::Ask(_)), _) => {}
                (State::Due(_), _) if is_overtaken => self.give_up(index, OVERTAKEN),
                _ if part.may_have_run => *later.entry(part.route.slot).or_default() |= part.route.may_write,
                _ => {}
            }
        }
    }

    fn send_round(&mut self, hub: &mut Hub, client: &mut Client, waited: Duration) {
        let patience = Duration::from_millis(hub.executor.settings().proxy_retry_timeout.into());
        let mut taken = HashSet::default();
        for index in 0..self.parts.len() {
            let slot = self.parts[index].route.slot;
            let error = match &self.parts[index].state {
                State::Due(Obstacle::Login(cause)) if waited > LOGIN_PATIENCE.min(patience) => {
                    // Its password may have been replaced, and a new connection would bring the new one.
                    client.session.next = Some(Next::Close);
                    let error = format!(
                        "ERR The command has not run, because the node of slot {slot} refuses the proxy: {cause}"
                    );
                    hub.shared.node.stats.count_error(&error);
                    self.end(index, |answers| answers.error(error));
                    continue;
                }
                State::Due(Obstacle::Unserved(cause) | Obstacle::Ask(cause)) if waited > patience => {
                    format!("CLUSTERDOWN The command has not run, because slot {slot} is not served: {cause}")
                }
                State::Due(_) if !self.must_hang_up && taken.insert(slot) => {
                    self.due -= 1;
                    self.send(hub, client, index);
                    continue;
                }
                _ => continue,
            };
            hub.shared.node.stats.count_error(&error);
            self.give_up(index, &error);
        }
    }

    fn give_up(&mut self, index: usize, error: &str) {
        self.parts[index].state = self.fail(index, error);
        self.due -= 1;
    }

    fn end(&mut self, index: usize, write: impl FnOnce(&mut Reply)) {
        self.parts[index].state = self.keep(write);
        self.due -= 1;
    }
}
