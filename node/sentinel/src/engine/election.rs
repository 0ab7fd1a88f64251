//! Choosing the Sentinel that leads a failover.
//!
//! **Guarantee.** In one group, an epoch has at most one elected leader.
//!
//! **Method.** A Sentinel votes at most once in an epoch, for the first to ask, and shows the vote only once it is on
//! disk. A leader needs a majority of all the Sentinels that it has ever met, and no fewer than `quorum`. Having
//! voted, a Sentinel does not stand for twice the `failover-timeout`, which leaves the winner in peace. Candidates who
//! see that they have split the vote try again within seconds.
//!
//! **Limits.** Members are discovered, not agreed on, so the guarantee holds among Sentinels that know each other. A
//! manual failover that is not `COORDINATED` holds no election.

use std::collections::BTreeMap;

use tracing::debug;

use super::failover::{Failover, FailoverMode, Stage};
use super::group::PRIMARY;
use super::link::Purpose;
use super::{Engine, Group, Local};
use crate::limits::MAX_EPOCH;
use crate::wire::{Question, Verdict, Vote};
use crate::{NodeId, Refusal};

/// Keeps the Sentinels that are holding back from all standing together.
const MAX_EXTRA_HOLD_MS: u64 = 1000;
/// Long enough to hear from a rival who has won after all.
const RETRY_DELAY_MS: std::ops::Range<u64> = 1000..3000;

impl Engine {
    /// Votes, if the question asks for that. Handle the output before taking the [`verdict`](Self::verdict).
    pub fn handle_question(&mut self, question: &Question) {
        let local = &mut self.local;
        let group = self.groups.values_mut().find(|group| group.is_meant_by(local, question));
        match (group, question.candidate) {
            (Some(group), Some(candidate)) => group.vote_for(local, candidate, question.epoch),
            // It may be a primary of ours under a name that is new to us.
            (None, _) => _ = local.admits(&question.primary),
            (Some(_), None) => {}
        }
    }

    pub fn verdict(&self, question: &Question) -> Verdict {
        let local = &self.local;
        let group = self.groups.values().find(|group| group.is_meant_by(local, question));
        group.map_or_else(Verdict::default, |group| Verdict {
            is_down: group.primary().contact.is_down() && !local.is_tilted(),
            vote: if question.candidate.is_some() && !local.has_unsaved_promise { group.vote } else { Vote::default() },
        })
    }
}

impl Group {
    fn is_meant_by(&self, local: &Local, question: &Question) -> bool {
        let primary = self.address(PRIMARY);
        local.is_same(primary, &question.primary) || local.announced(primary) == question.primary
    }

    fn vote_for(&mut self, local: &mut Local, candidate: NodeId, epoch: u64) {
        local.adopt_epoch(epoch);
        let spent = self.vote.epoch.max(self.config_epoch);
        if epoch <= spent {
            return debug!("No new vote for {candidate} in epoch {epoch} of {}: epoch {spent} is spent", self.name);
        }
        self.vote = Vote { epoch, leader: Some(candidate) };
        self.stands_at_ms = local.now_ms + 2 * self.policy.failover_timeout_ms + local.rng.u64(..MAX_EXTRA_HOLD_MS);
        local.promise();
        self.emit(local, "+vote-for-leader", format!("{candidate} {epoch}"));
        if self.failover.take_if(|failover| failover.stage == Stage::Electing).is_some() {
            self.announce(local, "-failover-abort-not-elected", PRIMARY);
        }
    }

    pub(super) fn stand_if_due(&mut self, local: &mut Local) {
        if self.agreed_down_since_ms.is_some() && self.failover.is_none() && local.now_ms >= self.stands_at_ms {
            let _ = self.stand(local, FailoverMode::Automatic);
        }
    }

    pub(super) fn stand(&mut self, local: &mut Local, mode: FailoverMode) -> Result<(), Refusal> {
        let epoch = Some(local.current_epoch + 1).filter(|epoch| *epoch <= MAX_EPOCH).ok_or(Refusal::NoEpochLeft)?;
        local.adopt_epoch(epoch);
        self.announce(local, "+try-failover", PRIMARY);
        self.vote_for(local, local.id, epoch);
        self.failover = Some(Failover { epoch, mode, stage: Stage::Electing, since_ms: local.now_ms });
        match mode {
            FailoverMode::Automatic | FailoverMode::Coordinated => self.hasten(Purpose::Question),
            FailoverMode::Graceful | FailoverMode::Forced => self.take_lead(local),
        }
        Ok(())
    }

    pub(super) fn majority(&self) -> usize {
        self.peers.len().div_ceil(2) + 1
    }

    pub(super) fn count_votes(&mut self, local: &mut Local, Failover { epoch, since_ms, .. }: Failover) {
        let needed = self.majority().max(self.policy.quorum);
        let (mut tally, mut undecided) = (BTreeMap::from([(local.id, 1)]), 0);
        for peer in &self.peers {
            match peer.vote.leader.filter(|_| peer.vote.epoch == epoch) {
                Some(leader) => *tally.entry(leader).or_default() += 1,
                None => undecided += usize::from(!peer.contact.is_down()),
            }
        }
        let is_split = tally.values().all(|votes| votes + undecided < needed)
            && tally.values().sum::<usize>() + undecided >= needed;
        if tally[&local.id] >= needed && !local.has_unsaved_promise {
            self.take_lead(local);
        } else if is_split {
            self.abort_failover(local, "-failover-abort-not-elected");
            self.stand_again_soon(local);
        } else if local.since(since_ms) > local.timing.election_timeout_ms.min(self.policy.failover_timeout_ms) {
            self.abort_failover(local, "-failover-abort-not-elected");
        }
    }

    pub(super) fn stand_again_soon(&mut self, local: &mut Local) {
        self.stands_at_ms = local.now_ms + local.rng.u64(RETRY_DELAY_MS);
    }

    fn take_lead(&mut self, local: &mut Local) {
        self.announce(local, "+elected-leader", PRIMARY);
        local.output.must_crash |= local.crashes.after_election;
        self.enter(local, Stage::Selecting);
        self.announce(local, "+failover-state-select-slave", PRIMARY);
        self.hasten(Purpose::Info);
    }
}
