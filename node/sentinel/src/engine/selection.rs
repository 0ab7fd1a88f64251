//! Which replica to promote.
//!
//! Among those that answer and are not too far behind: the lowest priority, then the highest offset, then the lowest
//! run id. Two facts come before even the priority. A server that the primary itself follows has been handed the lead
//! already. One that was never seen with this primary's data has an offset that may count something else.

use std::cmp::Reverse;

use super::failover::FailoverMode;
use super::{Group, Local};
use crate::wire::Report;

/// A candidate must have answered within this many ping periods.
const FRESH_PERIODS: u64 = 5;
/// It may have lost the primary this many `down-after-milliseconds` before we did.
const STALE_PERIODS: u64 = 10;
/// What a server that has never synchronized may report.
const EMPTY_OFFSET: u64 = 1;

impl Group {
    pub(super) fn best_replica(&self, local: &Local, mode: FailoverMode) -> Option<usize> {
        let rank = |index: usize| {
            let server = &self.servers[index];
            let report = server.report.as_ref().filter(|report| self.is_fit(local, index, report, mode))?;
            let is_successor = report.is_primary() && self.follows(local, 0, index);
            Some((!is_successor, !server.has_followed, server.priority, Reverse(report.offset), &report.run_id, index))
        };
        self.replicas().filter_map(rank).min().map(|(.., index)| index)
    }

    fn is_fit(&self, local: &Local, index: usize, report: &Report, mode: FailoverMode) -> bool {
        let (server, timing) = (&self.servers[index], &local.timing);
        let fresh_ms = FRESH_PERIODS * timing.ping_period_ms;
        let report_life_ms = if self.primary().contact.is_down() { fresh_ms } else { 3 * timing.info_period_ms };
        let is_present = server.contact.is_reachable()
            && local.since(server.contact.available_at_ms) <= fresh_ms
            && local.since(server.reported_at_ms) <= report_life_ms;
        let has_data = match mode {
            FailoverMode::Forced => true,
            _ if self.needs_handover(mode) => report.is_linked() && self.listing_of(local, index).is_some(),
            _ => (server.has_followed || report.offset > EMPTY_OFFSET) && !self.is_far_behind(local, report),
        };
        is_present && has_data && server.priority > 0 && !self.is_alias_of_primary(index)
    }

    /// This can be told only if we saw the primary lead, and so know when it stopped.
    fn is_far_behind(&self, local: &Local, report: &Report) -> bool {
        // Not only since it was judged down, which a tilt may have put off.
        let primary = &self.primary().contact;
        let failed_ms = local.since(primary.available_at_ms.min(primary.down_since_ms.unwrap_or(u64::MAX)));
        let cut_off_ms = report.upstream.as_ref().and_then(|upstream| upstream.down_ms).unwrap_or(0);
        self.primary().says(Report::is_primary) && cut_off_ms > failed_ms + STALE_PERIODS * self.policy.down_after_ms
    }
}
