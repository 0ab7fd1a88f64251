//! Making the other servers follow the primary.
//!
//! A leader does so right after its promotion, `parallel-syncs` at a time. Any Sentinel does so for a stray, such as an
//! old primary that returns. But it first waits long enough to hear of a failover that it has missed, and for the
//! primary to confirm afterwards that it leads.

use super::group::{PRIMARY, Who};
use super::link::Purpose;
use super::{Group, Local};
use crate::Address;
use crate::wire::Report;

/// A server that claims to lead is believed for this many hello periods.
const BENEFIT_PERIODS: u64 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Told { at_ms: u64 },
    Syncing,
    Done,
}

impl Group {
    /// Tells a server to follow `leader`, or to lead. Its clients are closed, so that they ask where the primary is.
    pub(super) fn assign_role(&mut self, local: &mut Local, index: usize, leader: Option<Address>) {
        let who = Who::Server(index);
        let [host, port] = leader.map_or(["NO".into(), "ONE".into()], |it| [it.host, it.port.to_string()]);
        self.send(local, who, Purpose::Order, "MULTI", &[]);
        // A server takes no role while it is stuck in a hand-over.
        if self.servers[index].says(|report| report.is_handing_over) {
            self.send(local, who, Purpose::Order, "FAILOVER", &["ABORT"]);
        }
        self.send(local, who, Purpose::Order, "SLAVEOF", &[&host, &port]);
        self.send(local, who, Purpose::Order, "CLIENT", &["KILL", "TYPE", "normal"]);
        self.send(local, who, Purpose::Order, "CLIENT", &["KILL", "TYPE", "pubsub"]);
        self.send(local, who, Purpose::Order, "EXEC", &[]);
        // Outside the transaction, so that a server without CONFIG still takes its role.
        self.send(local, who, Purpose::Courtesy, "CONFIG", &["REWRITE"]);
        self.contact_mut(who).link.hasten(Purpose::Info);
    }

    pub(super) fn repoint(&mut self, local: &mut Local, index: usize, event: &'static str) {
        let server = &mut self.servers[index];
        (server.steady_since_ms, server.repointing) = (local.now_ms, Some(Progress::Told { at_ms: local.now_ms }));
        if !self.is_alias_of_primary(index) {
            let primary = local.announced(self.address(PRIMARY));
            self.assign_role(local, index, Some(primary));
            self.announce(local, event, Who::Server(index));
        }
    }

    pub(super) fn repoint_replicas(&mut self, local: &mut Local, since_ms: u64) {
        self.replicas().for_each(|index| self.note_progress(local, index));
        let is_late = local.since(since_ms) > self.policy.failover_timeout_ms;
        let is_open = |group: &Self, index: usize| {
            !group.servers[index].contact.is_down() && group.servers[index].repointing != Some(Progress::Done)
        };
        for index in self.replicas() {
            let server = &self.servers[index];
            if server.repointing.is_some() || !server.contact.is_reachable() {
                continue;
            }
            let busy =
                self.replicas().filter(|it| is_open(self, *it) && self.servers[*it].repointing.is_some()).count();
            // One that leads is taking writes that will be lost, so it does not wait its turn.
            if is_late || busy < self.policy.parallel_syncs || server.says(Report::is_primary) {
                self.repoint(local, index, if is_late { "+slave-reconf-sent-be" } else { "+slave-reconf-sent" });
            }
        }
        if is_late {
            self.announce(local, "+failover-end-for-timeout", PRIMARY);
        }
        if is_late || self.primary().contact.is_down() || !self.replicas().any(|index| is_open(self, index)) {
            self.announce(local, "+failover-end", PRIMARY);
            self.failover = None;
        }
    }

    fn note_progress(&mut self, local: &mut Local, index: usize) {
        let (server, follows) = (&self.servers[index], self.follows_primary(local, index));
        let is_linked = follows && server.says(Report::is_linked);
        let (progress, event) = match server.repointing {
            Some(Progress::Told { .. }) if follows => (Progress::Syncing, "+slave-reconf-inprog"),
            Some(Progress::Told { at_ms }) if local.since(at_ms) > local.timing.repoint_timeout_ms => {
                (Progress::Done, "-slave-reconf-sent-timeout")
            }
            None | Some(Progress::Syncing) if is_linked => (Progress::Done, "+slave-reconf-done"),
            _ => return,
        };
        self.servers[index].repointing = Some(progress);
        self.announce(local, event, Who::Server(index));
    }

    pub(super) fn correct_strays(&mut self, local: &mut Local) {
        if self.failover.is_some() || !self.primary().contact.is_reachable() {
            return;
        }
        for index in self.replicas() {
            let server = &self.servers[index];
            // One that follows another server may only be waiting for its turn with the leader.
            let (wait_ms, event) = match server.says(Report::is_primary) {
                true => (BENEFIT_PERIODS * local.timing.publish_period_ms, "+convert-to-slave"),
                false => (self.policy.failover_timeout_ms, "+fix-slave-config"),
            };
            let due_ms = server.steady_since_ms + wait_ms;
            if server.contact.is_reachable()
                && server.report_since(due_ms).is_some()
                && !self.follows_primary(local, index)
                && self.primary().report_since(due_ms).is_some_and(|it| it.is_primary() && !it.is_handing_over)
            {
                self.repoint(local, index, event);
            }
        }
    }
}
