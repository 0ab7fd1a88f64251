//! Changing the charter: when to try. Rounds that overlap spoil each other, so nodes take turns and back off. Nothing
//! here bears on safety.

use tracing::debug;

use super::motions::Motion;
use super::rounds::Round;
use crate::engine::Engine;

/// How long a first round may take, and how long others keep out of its way.
pub(in crate::engine) const ROUND_MS: u64 = 500;

/// The longest wait after a first round has failed. Both times double with each further failure.
const BACKOFF_MS: u64 = 50;
const MAX_DOUBLINGS: u32 = 4;

/// What any voter could do is left to the one with the lowest id for this long, then to the next, and so on.
const TURN_MS: u64 = 200;

#[derive(Default)]
pub(in crate::engine) struct Proposer {
    pub round: Option<Round>,
    failures: u32,
    not_before_ms: u64,
    wanted_since_ms: Option<u64>,
    /// When to look again, if that is before the next tick.
    pub wake_ms: Option<u64>,
}

impl Proposer {
    fn doubled(&self, duration_ms: u64) -> u64 {
        duration_ms << self.failures.min(MAX_DOUBLINGS)
    }

    fn wait_until(&mut self, time_ms: u64) {
        (self.not_before_ms, self.wake_ms) = (time_ms, Some(time_ms));
    }
}

impl Engine {
    /// Something has happened that may call for a round.
    pub(in crate::engine) fn hurry(&mut self) {
        self.proposer.wake_ms = Some(self.now_ms);
    }

    pub(in crate::engine) fn advance_proposal(&mut self) {
        self.proposer.wake_ms = None;
        match &self.proposer.round {
            Some(round) if self.now_ms >= round.deadline_ms => self.give_up_round(),
            Some(_) => return self.count_answers(),
            None => {}
        }
        let motion = self.next_motion(self.topology.current_epoch.saturating_add(1));
        let wait_ms = match &motion {
            _ if self.petitions.count() > 0 => 0,
            Some(motion) if motion.is_chore() && !self.manual.is_taking_over() => {
                self.turn_ms(matches!(motion, Motion::Found))
            }
            Some(_) => 0,
            // Left alone, it could be decided at any later time, when nobody expects it.
            None if self.has_open_proposal() => ROUND_MS + self.turn_ms(false),
            None => {
                (self.proposer.wanted_since_ms, self.proposer.failures) = (None, 0);
                return;
            }
        };
        let since_ms = *self.proposer.wanted_since_ms.get_or_insert(self.now_ms);
        let due_ms = self.proposer.not_before_ms.max(since_ms + wait_ms);
        let (has_failed, round_ms) = (self.proposer.failures > 0, self.proposer.doubled(ROUND_MS));
        if self.now_ms < due_ms {
            self.proposer.wake_ms = Some(due_ms);
        } else if motion.as_ref().is_some_and(|motion| !motion.is_chore()) && self.petition(has_failed) {
            self.proposer.wait_until(self.now_ms + ROUND_MS + self.rng.u64(..round_ms));
        } else if self.can_reach_quorum() {
            // Of rivals with different ballots one gets through, whereas equal ones split the vote.
            let spread = if has_failed { self.rng.usize(..=self.topology.peers.len()) as u64 } else { 0 };
            self.begin_round(motion.is_some_and(|motion| motion.is_election()), spread, self.now_ms + round_ms);
        }
    }

    /// Whether a change that this node has a part in may yet be decided.
    pub(in crate::engine) fn has_open_proposal(&self) -> bool {
        let ledger = &self.topology.ledger;
        ledger.pending.is_some() || self.petitions.ridden_ballot > ledger.decided_stamp().ballot
    }

    fn turn_ms(&self, is_founding: bool) -> u64 {
        let could_do_it = |id| is_founding || self.topology.ledger.is_voter(id);
        let earlier = self.topology.peers.range(..self.topology.myself.id).map(|(_, peer)| peer);
        earlier.filter(|peer| peer.is_responsive() && could_do_it(peer.id)).count() as u64 * TURN_MS
    }

    pub(in crate::engine) fn go_on_at_once(&mut self) {
        self.proposer.failures = 0;
        self.proposer.wait_until(self.now_ms);
    }

    pub(in crate::engine) fn give_up_round(&mut self) {
        let Some(round) = self.proposer.round.take() else { return };
        debug!("The round for epoch {} has come to nothing", round.ballot);
        self.petitions.take_back(round.riders);
        let backoff_ms = self.proposer.doubled(BACKOFF_MS);
        self.proposer.failures = self.proposer.failures.saturating_add(1);
        self.proposer.wait_until(self.now_ms + self.rng.u64(backoff_ms / 4..backoff_ms));
    }

    /// Another node's round has got further than any of ours. Ours may start again after so long.
    pub(in crate::engine) fn make_way(&mut self, ballot: u64, wait_ms: u64) {
        if self.proposer.round.as_ref().is_some_and(|round| round.ballot <= ballot) {
            self.give_up_round();
        }
        let jitter_ms = self.rng.u64(..self.proposer.doubled(BACKOFF_MS));
        self.proposer.wanted_since_ms = None;
        self.proposer.wait_until(self.now_ms + wait_ms + jitter_ms);
    }

    /// The round that we have made way for has probably failed.
    pub(in crate::engine) fn stop_making_way(&mut self) {
        let latest_ms = self.now_ms + self.proposer.doubled(BACKOFF_MS);
        self.proposer.wait_until(self.proposer.not_before_ms.min(latest_ms));
    }
}
