//! Failure detection.
//!
//! A member is *subjectively* down once it has owed a good answer for `down-after-milliseconds`. A primary is
//! *objectively* down while `quorum` Sentinels, this one among them, have recently said so. That only starts an
//! election: a wrong guess here costs a needless failover, never two leaders.

use super::group::{PRIMARY, Who};
use super::link::Purpose;
use super::{Group, Local};
use crate::wire::{Answer, Verdict};

/// A peer's opinion counts for this many ask periods.
const OPINION_PERIODS: u64 = 5;

/// Sentinels notice a failure at the same moment, and would split the vote if they all stood at once.
const MAX_CANDIDACY_DELAY_MS: u64 = 300;

impl Group {
    pub(super) fn take_pong(&mut self, local: &mut Local, who: Who, answer: &Answer) {
        let text = match answer {
            Answer::Text(text) | Answer::Error(text) => text.as_str(),
            _ => "",
        };
        let contact = self.contact_mut(who);
        contact.answered_at_ms = local.now_ms;
        match text.split(' ').next().unwrap_or_default() {
            code @ ("PONG" | "LOADING" | "MASTERDOWN") => {
                (contact.silent_since_ms, contact.available_at_ms) = (None, local.now_ms);
                if let (Who::Server(index), "PONG") = (who, code) {
                    self.servers[index].rebooted_at_ms = None;
                }
            }
            // Ending a script that has written nothing is gentler than a failover.
            "BUSY" if contact.is_down() && !contact.has_script_kill => {
                contact.has_script_kill = true;
                self.send(local, who, Purpose::Order, "SCRIPT", &["KILL"]);
            }
            code => {
                contact.complain(local, &format!("refuses a command: {text}"));
                // Only a new link logs in again.
                if code == "NOAUTH" {
                    contact.disconnect(local);
                }
            }
        }
    }

    pub(super) fn take_verdict(&mut self, local: &Local, index: usize, answer: &Answer, asked_at_ms: u64) {
        // An earlier question was about another primary.
        let Some(verdict) = Verdict::parse(answer).filter(|_| asked_at_ms > self.configured_at_ms) else { return };
        let peer = &mut self.peers[index];
        peer.agreed_at_ms = verdict.is_down.then_some(local.now_ms);
        if verdict.vote.leader.is_some() {
            peer.vote = verdict.vote;
        }
    }

    pub(super) fn judge_members(&mut self, local: &mut Local) {
        for who in self.everyone() {
            let silence_ms = self.contact(who).silent_since_ms.map_or(0, |since| local.since(since));
            let is_down = silence_ms > self.policy.down_after_ms || (who == PRIMARY && self.has_stopped_leading(local));
            let contact = self.contact_mut(who);
            if is_down != contact.is_down() {
                (contact.down_since_ms, contact.has_script_kill) = (is_down.then_some(local.now_ms), false);
                if let Who::Server(index) = who {
                    self.servers[index].steady_since_ms = local.now_ms;
                }
                self.announce(local, if is_down { "+sdown" } else { "-sdown" }, who);
            }
        }
    }

    /// Whether the primary answers, and still takes no writes: it is a replica, or is loading after a restart.
    fn has_stopped_leading(&self, local: &Local) -> bool {
        let (primary, policy) = (self.primary(), &self.policy);
        // The extra time lets us hear of a failover that explains it.
        let patience_ms = policy.down_after_ms + 2 * local.timing.info_period_ms;
        let has_followed_long = primary.says(|report| !report.is_primary())
            && local.since(primary.role_since_ms.max(self.configured_at_ms)) > patience_ms;
        let loading = primary.rebooted_at_ms.zip(policy.reboot_down_after_ms);
        has_followed_long || loading.is_some_and(|(at, limit_ms)| local.since(at) > limit_ms)
    }

    pub(super) fn count_agreement(&mut self, local: &mut Local) {
        for peer in &mut self.peers {
            peer.agreed_at_ms.take_if(|at| local.since(*at) > OPINION_PERIODS * local.timing.ask_period_ms);
        }
        let agreeing = 1 + self.peers.iter().filter(|peer| peer.agreed_at_ms.is_some()).count();
        match (self.primary().contact.is_down() && agreeing >= self.policy.quorum, self.agreed_down_since_ms) {
            (true, None) => {
                self.agreed_down_since_ms = Some(local.now_ms);
                self.stands_at_ms = self.stands_at_ms.max(local.now_ms + local.rng.u64(..MAX_CANDIDACY_DELAY_MS));
                self.announce_with(local, "+odown", PRIMARY, &format!("#quorum {agreeing}/{}", self.policy.quorum));
            }
            (false, Some(_)) => {
                self.agreed_down_since_ms = None;
                self.announce(local, "-odown", PRIMARY);
            }
            _ => {}
        }
    }
}
