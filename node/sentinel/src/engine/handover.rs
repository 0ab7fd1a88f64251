//! A manual failover that loses no write.
//!
//! **Method.** The primary is sent `FAILOVER TO`. It pauses writes, waits until the replica has them all, becomes a
//! replica itself, and only then has the other promoted. So the guarantee is the server's, and rests on no timer of
//! ours. The leader only watches both roles to learn how it went.
//!
//! **Limits.** A primary that is down cannot be asked, and is replaced as after a failure. So is one that will not
//! or cannot hand over, unless the failover is `COORDINATED`: Redis's Sentinel needs no such thing, so its users' rights
//! and passwords may not allow it. If the leader dies half way, the others find a primary that follows a replica, and in
//! time elect a leader who makes that official.

use tracing::warn;

use super::failover::{Failover, FailoverMode, Stage};
use super::group::{PRIMARY, Who};
use super::link::Purpose;
use super::{Group, Local};
use crate::wire::Report;

/// A Redis replica confirms its offset only once a second, and clients should not wait much longer.
const MIN_PAUSE_MS: u64 = 2000;
const MAX_PAUSE_MS: u64 = 5000;

impl Group {
    pub(super) fn consults_primary(&self, mode: FailoverMode) -> bool {
        matches!(mode, FailoverMode::Graceful | FailoverMode::Coordinated) && !self.primary().contact.is_down()
    }

    /// Whether the primary may still be acknowledging writes that this kind of failover has to keep.
    pub(super) fn needs_handover(&self, mode: FailoverMode) -> bool {
        self.consults_primary(mode) && !self.primary().says(|report| !report.is_primary() && !report.is_handing_over)
    }

    /// The pause holds up the hellos of other Sentinels, and their pings behind those, so it must not look like death.
    fn pause_ms(&self) -> u64 {
        (self.policy.down_after_ms / 2).clamp(MIN_PAUSE_MS, MAX_PAUSE_MS)
    }

    pub(super) fn begin_handover(&mut self, local: &mut Local, target: usize) {
        let successor = self.listing_of(local, target).unwrap_or(self.address(Who::Server(target))).clone();
        let (port, pause_ms) = (successor.port.to_string(), self.pause_ms().to_string());
        self.send(local, PRIMARY, Purpose::Handover, "FAILOVER", &["TO", &successor.host, &port, "TIMEOUT", &pause_ms]);
        self.enter(local, Stage::HandingOver(target));
    }

    pub(super) fn take_refused_handover(&mut self, local: &mut Local, cause: &str) {
        if matches!(self.stage(), Some(Stage::HandingOver(_))) {
            warn!("The primary of {} refuses to hand over: {}", self.name, crate::refusal::shown(cause.as_bytes()));
            if cause.starts_with("NOPERM") || cause.starts_with("ERR unknown command") {
                self.do_without_handover(local, "let Sentinel's user run FAILOVER");
            } else {
                self.abort_failover(local, "-failover-abort-master-refused");
            }
        }
    }

    /// Promotes the chosen replica as Redis's Sentinel would, unless a handover was what the client asked for.
    fn do_without_handover(&mut self, local: &mut Local, remedy: &str) {
        match self.failover {
            Some(failover @ Failover { mode: FailoverMode::Graceful, stage: Stage::HandingOver(target), .. }) => {
                warn!("Failing {} over by force, which may lose its last writes. To keep them, {remedy}", self.name);
                self.failover = Some(Failover { mode: FailoverMode::Forced, ..failover });
                self.assign_role(local, target, None);
                self.enter(local, Stage::Promoting(target));
            }
            _ => {
                warn!("The failover of {} needs a handover: {remedy}", self.name);
                self.abort_failover(local, "-failover-abort-master-refused");
            }
        }
    }

    /// What the primary has said after the order, once it was done with it one way or the other.
    fn outcome(&self, since_ms: u64) -> Option<&Report> {
        self.primary().report_since(since_ms + 1).filter(|report| !report.is_handing_over)
    }

    pub(super) fn has_primary_let_go(&self, since_ms: u64) -> bool {
        self.outcome(since_ms).map_or(self.primary().contact.is_down(), |report| !report.is_primary())
    }

    pub(super) fn watch_handover(&mut self, local: &mut Local, since_ms: u64) {
        let (waited_ms, primary) = (local.since(since_ms), self.primary());
        let is_overdue = waited_ms > 2 * self.pause_ms();
        let leads_on = self.outcome(since_ms).is_some_and(Report::is_primary);
        if leads_on && waited_ms < self.pause_ms() {
            // It has not waited out its time, so the replica had caught up, and then turned it away.
            warn!("The primary of {} could not log in to its replica, or was refused there", self.name);
            self.do_without_handover(local, "give the primary the masterauth and masteruser that the replicas have");
        } else if leads_on {
            warn!("The primary of {} goes on leading: the replica did not catch up, or would not take over", self.name);
            self.abort_failover(local, "-failover-abort-slave-timeout");
        } else if is_overdue && (primary.contact.is_down() || waited_ms > self.policy.failover_timeout_ms) {
            self.send(local, PRIMARY, Purpose::Courtesy, "FAILOVER", &["ABORT"]);
            self.abort_failover(local, "-failover-abort-master-timeout");
        } else if is_overdue
            && primary.says(|report| report.is_handing_over)
            && primary.contact.link.is_due(local, Purpose::Order, local.timing.ping_period_ms)
        {
            // Its own timeout covers the catching up, but not a successor that hangs afterwards.
            self.send(local, PRIMARY, Purpose::Order, "FAILOVER", &["ABORT"]);
        }
    }
}
