//! Standing for election.
//!
//! **Guarantee.** No two replicas win the same epoch, since each needs a majority and a voter votes once per epoch.
//!
//! **Method.** When its primary has failed, a replica waits by rank, so that the one with most data goes first. It
//! then takes a new epoch and asks everybody. With a majority it claims its primary's slots under that epoch. A round
//! that is not won is followed by a longer one, of random length, which parts candidates that have split the vote.
//! Late votes for an earlier round still count, since a Redis voter gives no second one for two node timeouts.
//! Those are Redis's rounds. With a charter, only the wait is decided here, and the election is a change like any other.
//!
//! **Limits.** Rank is a head start and no promise. Without `durability sync`, the winner may lack the last writes.

use std::collections::BTreeSet;

use tracing::{info, warn};

use super::Engine;
use crate::wire::{Body, Header};
use crate::{Member, NodeId, Save};

/// Time for the verdict to reach the voters, and for the replicas to compare offsets.
const SETTLE_MS: u64 = 100;
const RANK_DELAY_MS: u64 = 1000;

/// By Redis's rules, shards that fail together take turns, or their candidates would ask for the same epoch.
const SHARD_DELAY_MS: u64 = 100;
const MAX_SHARD_DELAY_MS: u64 = 2000;

const FIRST_ROUND_MS: u64 = 300;
const MAX_DOUBLINGS: u32 = 4;

#[derive(Default)]
pub(super) struct Election {
    /// When the next round may start, if we rank first.
    due_ms: u64,
    rounds: u32,
    open_rounds: Vec<Round>,
    obstacle: Option<&'static str>,
    /// Our turn has come, in a cluster with a charter.
    is_standing: bool,
}

struct Round {
    epoch: u64,
    closes_ms: u64,
    votes: BTreeSet<NodeId>,
}

impl Election {
    /// When the first round is due, unless a tick has seen that moment.
    pub fn wake_ms(&self, ticked_ms: u64) -> Option<u64> {
        (self.rounds == 0 && ticked_ms < self.due_ms).then_some(self.due_ms)
    }
}

impl Engine {
    pub(super) fn advance_election(&mut self) {
        if !self.has_cause_to_stand() {
            self.election = None;
            return;
        }
        let is_manual = self.manual.may_stand();
        let mut election = self.election.take().unwrap_or_else(|| self.prepare_election(is_manual));
        let obstacle = if is_manual { None } else { self.obstacle_to_standing() };
        if let Some(reason) = obstacle.filter(|_| obstacle != election.obstacle) {
            warn!("Currently unable to failover: {reason}");
        }
        election.obstacle = obstacle;
        let rank = if is_manual { 0 } else { self.rank() };
        let is_due = obstacle.is_none() && self.now_ms >= election.due_ms + rank * RANK_DELAY_MS;
        election.is_standing = is_due && self.is_chartered();
        if election.is_standing {
            self.hurry();
        } else if is_due {
            self.start_round(&mut election, is_manual);
        }
        self.election = Some(election);
    }

    pub(super) fn is_standing(&self) -> bool {
        self.election.as_ref().is_some_and(|election| election.is_standing) && self.has_cause_to_stand()
    }

    fn has_cause_to_stand(&self) -> bool {
        let is_needed = |primary: &Member| primary.has_failed() && !primary.slots.is_empty();
        self.topology.my_primary().is_some_and(|primary| self.manual.may_stand() || is_needed(primary))
    }

    fn prepare_election(&mut self, is_manual: bool) -> Election {
        if is_manual {
            return Election { due_ms: self.now_ms, ..Election::default() };
        }
        let primary = self.topology.my_leader().id;
        let earlier = self.topology.members().filter(|it| it.id < primary && it.has_failed() && !it.slots.is_empty());
        let turns = earlier.filter(|_| !self.is_chartered()).count() as u64;
        let turn_ms = MAX_SHARD_DELAY_MS.min(turns * SHARD_DELAY_MS);
        let siblings: Vec<_> = self.topology.replicas_of(primary).map(|replica| replica.id).collect();
        let has_no_rival = self.is_chartered() && siblings.len() == 1;
        siblings.into_iter().for_each(|id| self.ping(id));
        let settle_ms = if has_no_rival { 0 } else { SETTLE_MS + self.rng.u64(..SETTLE_MS / 2) };
        Election { due_ms: self.now_ms + settle_ms + turn_ms, ..Election::default() }
    }

    fn obstacle_to_standing(&self) -> Option<&'static str> {
        // The first timeout went into noticing the failure, and an idle primary feeds its replicas only so often.
        const FEED_INTERVAL_MS: u64 = 10_000;
        let factor = if self.is_in_sync() { 0 } else { self.settings.replica_validity_factor };
        let limit_ms = self.timeouts_ms(factor.saturating_add(1)).saturating_add(FEED_INTERVAL_MS);
        if self.settings.never_fails_over {
            Some("cluster-replica-no-failover is set")
        } else if self.is_out_of_sync() {
            Some("this replica is not in sync, and may lack acknowledged writes")
        } else if !self.local.has_copy {
            Some("this replica has not finished a sync")
        } else if self.local.is_leaving {
            Some("this replica is shutting down")
        } else if factor != 0 && self.following.fed_ms.is_none_or(|fed_ms| self.elapsed_ms(fed_ms) > limit_ms) {
            Some("the data is older than cluster-replica-validity-factor allows")
        } else {
            None
        }
    }

    /// How many working replicas of our primary should go before us.
    fn rank(&self) -> u64 {
        let myself = &self.topology.myself;
        let is_listed = |id| self.in_sync_copies().is_none_or(|copies| copies.iter().any(|copy| copy.node == id));
        let rivals = self.topology.replicas_of(self.topology.my_leader().id);
        let rivals = rivals.filter(|it| it.is_alive() && !it.never_fails_over && is_listed(it.id));
        rivals.filter(|rival| (rival.offset, myself.id) > (myself.offset, rival.id)).count() as u64
    }

    fn start_round(&mut self, election: &mut Election, is_forced: bool) {
        let epoch = self.topology.next_epoch();
        info!("Starting a failover election for epoch {epoch}");
        let length_ms = FIRST_ROUND_MS << election.rounds.min(MAX_DOUBLINGS);
        election.due_ms = self.now_ms + length_ms + self.rng.u64(..length_ms);
        election.rounds = election.rounds.saturating_add(1);
        election.open_rounds.retain(|round| self.now_ms < round.closes_ms);
        // By then the voters may vote for a rival.
        let closes_ms = self.now_ms.saturating_add(self.timeouts_ms(2)).max(election.due_ms);
        election.open_rounds.push(Round { epoch, closes_ms, votes: BTreeSet::new() });
        self.save(Save::BeforeSending);
        self.broadcast(Header { is_forced, ..self.header() }, Body::VoteRequest);
    }

    pub(super) fn handle_vote(&mut self, header: &Header) {
        self.expire_manual_failover();
        let may_win = !self.is_chartered()
            && self.has_cause_to_stand()
            && self.election.as_ref().is_some_and(|it| it.obstacle.is_none());
        let mut rounds = self.election.iter_mut().flat_map(|election| &mut election.open_rounds);
        let round = rounds.find(|round| round.epoch == header.current_epoch && self.now_ms < round.closes_ms);
        let Some(round) = round.filter(|_| may_win) else { return };
        round.votes.insert(header.sender);
        let epoch = round.epoch;
        if self.topology.borrow_voters().majority(|id| round.votes.contains(&id))
            && epoch > self.topology.my_leader().config_epoch
        {
            info!("Failover election won: this node is the primary, with config epoch {epoch}");
            self.promote(epoch, &self.topology.my_leader().slots.clone());
        }
    }
}
