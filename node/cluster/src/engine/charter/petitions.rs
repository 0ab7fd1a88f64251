//! Many changes in one round, so that a hundred shards fail over as fast as one.
//!
//! **Guarantee.** A change that rides on another node's round is as safe as if its author had proposed it.
//!
//! **Method.** A node that does not vote, or that expects rivals, petitions the *clerk*: the first voter that answers.
//! The clerk invites the petitioners into its next round. Each works out its change from the decided charter, and is
//! from then on bound as by a proposal of its own under that ballot. The clerk takes the changes that were made from
//! the round's base and have no entry in common. A rider is good for that one ballot, so a late one does no harm.
//!
//! **Limits.** Nodes may disagree on who the clerk is, and one that gets no answer starts its own round.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::proposing::ROUND_MS;
use crate::engine::{Engine, Rule};
use crate::wire::{Agreement, Body, Header, Note};
use crate::{Amendment, Charter, Member, NodeId, Stamp};

/// How long a round that has its majority waits for the petitioners.
const BOARDING_MS: u64 = 50;

/// How many clerks a node that does not vote tries, before it starts a round itself.
const MAX_CLERKS: usize = 3;

#[derive(Default)]
pub(in crate::engine) struct Petitions {
    /// Who has asked us for a place in a round.
    received: BTreeSet<NodeId>,
    /// How many we have sent since we last heard of a decision.
    pub unanswered: usize,
    /// Of the last round that we have given a change to.
    pub ridden_ballot: u64,
}

#[derive(Default)]
pub(in crate::engine) struct Riders {
    invited: BTreeSet<NodeId>,
    answers: BTreeMap<NodeId, Option<Arc<Amendment>>>,
    boarding_ends_ms: Option<u64>,
}

impl Petitions {
    pub fn count(&self) -> u64 {
        self.received.len() as u64
    }

    pub fn take_back(&mut self, riders: Riders) {
        self.received.extend(riders.invited);
    }
}

/// The petitioner's side.
impl Engine {
    /// False if this node should start a round itself.
    pub(in crate::engine) fn petition(&mut self, has_failed: bool) -> bool {
        let clerk = self.choose_clerk(has_failed).filter(|clerk| *clerk != self.topology.myself.id);
        self.petitions.unanswered = clerk.map_or(0, |_| self.petitions.unanswered + 1);
        let known = self.topology.ledger.decided_stamp();
        clerk.map(|clerk| self.send_to(clerk, Body::Note(Note::Agreement(Agreement::Petition(known))))).is_some()
    }

    fn choose_clerk(&self, has_failed: bool) -> Option<NodeId> {
        let (topology, me) = (&self.topology, self.topology.myself.id);
        let voters = &topology.ledger.in_force().filter(|_| !self.manual.may_stand())?.voters;
        let is_lost = |peer: &&Member| peer.has_failed() && !peer.slots.is_empty();
        let expects_rivals =
            || has_failed || self.has_company() || topology.peers.values().filter(is_lost).nth(1).is_some();
        let patience = if voters.contains(me) { usize::from(expects_rivals()) } else { MAX_CLERKS };
        let clerks = voters.iter().filter(|id| *id == me || topology.peers.get(id).is_some_and(Member::is_responsive));
        clerks.take(patience).nth(self.petitions.unanswered)
    }

    /// Whether the last decision was a round that we rode in, whose other riders may want more too.
    pub(in crate::engine) fn has_company(&self) -> bool {
        self.petitions.ridden_ballot == self.topology.ledger.decided_stamp().ballot
    }

    /// `epoch` is ours alone, for a new config epoch or fence.
    pub(in crate::engine) fn answer_invitation(&mut self, ballot: u64, epoch: u64) -> Agreement {
        self.expire_manual_failover();
        let is_open = ballot >= self.topology.last_vote_epoch && epoch < ballot;
        let is_fresh =
            |base: &Arc<Charter>| is_open && epoch > base.stamp.ballot.max(self.topology.my_leader().config_epoch);
        let base = self.topology.ledger.decided.clone().filter(is_fresh);
        let motion = self.next_motion(epoch).filter(|motion| !motion.is_chore());
        let amendment = base.zip(motion).map(|(base, motion)| {
            let charter = Charter { stamp: Stamp { ballot, ..base.stamp }, ..self.amended(&base, motion) };
            self.note_proposal(&charter);
            self.promise(ballot);
            self.make_way(ballot, ROUND_MS);
            self.petitions.ridden_ballot = ballot;
            Arc::new(Amendment::between(Some(&base), &charter))
        });
        Agreement::Rider { ballot, amendment }
    }
}

/// The clerk's side.
impl Engine {
    pub(in crate::engine) fn handle_petition(&mut self, sender: NodeId) {
        if self.topology.ledger.in_force().is_some() {
            self.petitions.received.insert(sender);
            self.stop_making_way();
        }
    }

    /// Each gets one of the epochs that the ballot has skipped.
    pub(in crate::engine) fn invite_petitioners(&mut self) {
        let Some(round) = &mut self.proposer.round else { return };
        let (ballot, known) = (round.ballot, self.topology.ledger.decided_stamp());
        let mut invited = std::mem::take(&mut self.petitions.received);
        invited.retain(|id| self.topology.peers.get(id).is_some_and(Member::is_responsive));
        round.riders.invited.clone_from(&invited);
        for (id, epoch) in invited.into_iter().zip((0..ballot).rev()) {
            self.send_to(id, Body::Note(Note::Agreement(Agreement::Invite { ballot, epoch, known })));
        }
    }

    pub(in crate::engine) fn handle_rider(&mut self, header: &Header, ballot: u64, amendment: Option<Arc<Amendment>>) {
        let is_in_order = |amendment: &Arc<Amendment>| {
            let is_election = amendment.changes.entries.contains_key(&header.sender);
            header.primary.is_none_or(|primary| !is_election || self.is_down(primary))
        };
        let amendment = amendment.filter(is_in_order);
        let round = self.proposer.round.as_mut();
        if let Some(round) = round.filter(|it| it.ballot == ballot && it.riders.invited.contains(&header.sender)) {
            round.riders.answers.insert(header.sender, amendment);
            self.count_answers();
        }
    }

    /// For a round that has its promises. False if it should go on.
    pub(in crate::engine) fn wait_for_riders(&mut self) -> bool {
        let Some(round) = &mut self.proposer.round else { return false };
        let ends_ms = *round.riders.boarding_ends_ms.get_or_insert(self.now_ms + BOARDING_MS);
        let must_wait = round.riders.answers.len() < round.riders.invited.len() && self.now_ms < ends_ms;
        if must_wait {
            self.proposer.wake_ms = Some(self.proposer.wake_ms.map_or(ends_ms, |wake_ms| wake_ms.min(ends_ms)));
        }
        must_wait
    }

    /// `amended` has our own change, if we want one. `None` if nothing changes.
    pub(in crate::engine) fn with_riders(&self, base: &Charter, amended: Option<Charter>) -> Option<Charter> {
        let mut has_changed = amended.is_some();
        let mut charter = amended.unwrap_or_else(|| base.next_revision());
        for rider in self.proposer.round.iter().flat_map(|round| round.riders.answers.values().flatten()) {
            let is_apart = rider.is_apart_from(&charter, base) || self.breaks(Rule::RidersApart);
            has_changed |= is_apart && rider.edit_entries(&mut charter);
        }
        has_changed.then_some(charter)
    }
}
