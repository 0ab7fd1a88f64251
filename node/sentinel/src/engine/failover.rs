//! A failover, as its leader goes through it.
//!
//! The new primary is announced only once it has itself said that it leads, under the epoch that the leader won. From
//! then on hellos spread it, and every Sentinel repoints strays, so the leader may die at any stage.

use super::group::{PRIMARY, Who};
use super::link::Purpose;
use super::{Group, Local};
use crate::Script;
use crate::wire::Report;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FailoverMode {
    /// After an election, and without the primary.
    Automatic,
    /// With no election. A primary that is up hands over, so that no write is lost.
    Graceful,
    /// As `Graceful`, after an election.
    Coordinated,
    /// With no election, and without the primary.
    Forced,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Electing,
    Selecting,
    /// The primary is making the server at this position its successor.
    HandingOver(usize),
    /// The server at this position has been told to lead.
    Promoting(usize),
    Repointing,
}

#[derive(Debug, Clone, Copy)]
pub struct Failover {
    pub epoch: u64,
    pub mode: FailoverMode,
    pub stage: Stage,
    /// When the stage began.
    pub since_ms: u64,
}

impl Group {
    pub(super) fn stage(&self) -> Option<Stage> {
        self.failover.map(|failover| failover.stage)
    }

    pub(super) fn enter(&mut self, local: &Local, stage: Stage) {
        self.failover = self.failover.map(|failover| Failover { stage, since_ms: local.now_ms, ..failover });
    }

    pub(super) fn advance_failover(&mut self, local: &mut Local) {
        let Some(failover) = self.failover else { return };
        match failover.stage {
            Stage::Electing => self.count_votes(local, failover),
            Stage::Selecting => self.select(local, failover),
            Stage::HandingOver(_) => self.watch_handover(local, failover.since_ms),
            Stage::Promoting(target) => self.watch_promotion(local, target, failover.since_ms),
            Stage::Repointing => self.repoint_replicas(local, failover.since_ms),
        }
    }

    pub(super) fn abort_failover(&mut self, local: &mut Local, event: &'static str) {
        // A manual attempt must not put off the answer to a real failure.
        if self.failover.take().is_some_and(|failover| failover.mode != FailoverMode::Automatic) {
            self.stand_again_soon(local);
        }
        self.announce(local, event, PRIMARY);
    }

    /// Chooses by offsets that are read after the election, waiting a little for a slow server.
    fn select(&mut self, local: &mut Local, Failover { mode, since_ms, .. }: Failover) {
        let (waited_ms, primary) = (local.since(since_ms), self.primary());
        if self.consults_primary(mode) && !(primary.contact.link.is_up() && primary.report_since(since_ms).is_some()) {
            if waited_ms > self.policy.failover_timeout_ms {
                self.abort_failover(local, "-failover-abort-master-timeout");
            }
            return;
        }
        let is_awaited = |index: usize| {
            !self.servers[index].contact.is_down() && self.servers[index].report_since(since_ms).is_none()
        };
        if self.replicas().any(is_awaited) && waited_ms < local.timing.ping_period_ms {
            return;
        }
        let Some(target) = self.best_replica(local, mode) else {
            return self.abort_failover(local, "-failover-abort-no-good-slave");
        };
        self.announce(local, "+selected-slave", Who::Server(target));
        self.announce(local, "+failover-state-send-slaveof-noone", Who::Server(target));
        if self.needs_handover(mode) {
            self.begin_handover(local, target);
        } else {
            self.assign_role(local, target, None);
            self.enter(local, Stage::Promoting(target));
        }
        self.announce(local, "+failover-state-wait-promotion", Who::Server(target));
    }

    fn watch_promotion(&mut self, local: &mut Local, target: usize, since_ms: u64) {
        let contact = &self.servers[target].contact;
        if contact.is_down() {
            self.abort_failover(local, "-failover-abort-slave-timeout");
            self.stand_again_soon(local);
        } else if local.since(since_ms) > self.policy.failover_timeout_ms {
            self.abort_failover(local, "-failover-abort-slave-timeout");
        } else if contact.link.is_due(local, Purpose::Order, local.timing.ping_period_ms) {
            // The order may have been lost with a link.
            self.assign_role(local, target, None);
        }
    }

    /// This rests on what the servers say and on no timer, so it goes on during a tilt.
    pub(super) fn confirm_promotion(&mut self, local: &mut Local) {
        let Some(Failover { epoch, stage, since_ms, .. }) = self.failover else { return };
        let target = match stage {
            Stage::Promoting(target) => target,
            Stage::HandingOver(target) if self.has_primary_let_go(since_ms) => target,
            _ => return,
        };
        if !self.servers[target].report_since(since_ms).is_some_and(Report::is_primary) {
            return;
        }
        if stage == Stage::HandingOver(target) {
            // It leads already, but has yet to write that into its config file.
            self.assign_role(local, target, None);
        }
        self.announce(local, "+promoted-slave", Who::Server(target));
        self.announce(local, "+failover-state-reconf-slaves", PRIMARY);
        local.output.must_crash |= local.crashes.after_promotion;
        let failover = self.failover;
        self.switch_primary(local, target, epoch, "leader");
        self.failover = failover;
        self.enter(local, Stage::Repointing);
        // The old primary has moved to that position, and its clients should leave before any others.
        if self.servers[target].contact.is_reachable() {
            self.repoint(local, target, "+slave-reconf-sent");
        }
    }

    /// Makes the server at `index` the primary, and the old one a replica in its place.
    pub(super) fn switch_primary(&mut self, local: &mut Local, index: usize, epoch: u64, our_part: &str) {
        let (old, new) = (self.place(local, PRIMARY), self.place(local, Who::Server(index)));
        self.servers.swap(0, index);
        (self.config_epoch, self.configured_at_ms) = (epoch, local.now_ms);
        (self.failover, self.agreed_down_since_ms, self.stands_at_ms) = (None, None, 0);
        for server in &mut self.servers {
            (server.steady_since_ms, server.has_followed) = (local.now_ms, false);
            (server.rebooted_at_ms, server.repointing) = (None, None);
        }
        self.peers.iter_mut().for_each(|peer| peer.agreed_at_ms = None);
        // Its leader has just seen it up, so an older silence is not held against it.
        let primary = self.contact_mut(PRIMARY);
        (primary.silent_since_ms, primary.down_since_ms) = (primary.silent_since_ms.map(|_| local.now_ms), None);
        self.hasten(Purpose::Info);
        self.hasten(Purpose::Hello);
        local.promise();

        self.emit(local, "+switch-master", format!("{} {old} {new}", self.name));
        self.replicas().for_each(|index| self.announce(local, "+slave", Who::Server(index)));
        if let Some(path) = self.policy.reconfig_script.clone() {
            let arguments = format!("{} {our_part} start {old} {new}", self.name);
            local.output.scripts.push(Script { path, arguments: arguments.split(' ').map(str::to_owned).collect() });
        }
    }
}
