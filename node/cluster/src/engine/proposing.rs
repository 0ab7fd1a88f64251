//! Changing the charter: the proposer's side.
//!
//! **Guarantee.** Each decided charter is made from the one decided before it, whoever proposes and whatever is lost.
//!
//! **Method.** Paxos on a single value, with epochs as ballots and no leader. A node that wants a change asks everybody
//! to promise a new ballot, and learns the latest charter that a majority knows. If that is not known to be decided,
//! the round only decides it. Otherwise the round proposes it with the change, which a majority must accept. The
//! majority is always of the voters that the charter at hand names.
//!
//! **Limits.** When most voters are gone for good, all the nodes that are left found the cluster anew. What only the
//! lost ones knew is lost with them.

use std::collections::BTreeSet;
use std::sync::Arc;

use tracing::{debug, info};

use super::motions::Motion;
use super::{Engine, Rule};
use crate::wire::{Agreement, Body, Note};
use crate::{Charter, NodeId, Save, Stamp};

/// How long a first round may take, and how long others keep out of its way.
pub(super) const ROUND_MS: u64 = 500;

/// The longest wait after a first round has failed. Both times double with each further failure.
const BACKOFF_MS: u64 = 50;
const MAX_DOUBLINGS: u32 = 4;

/// What any node could do is left to the one with the lowest id for this long, then to the next, and so on.
const TURN_MS: u64 = 200;

#[derive(Default)]
pub(super) struct Proposer {
    round: Option<Round>,
    failures: u32,
    not_before_ms: u64,
    wanted_since_ms: Option<u64>,
    /// When to look again, if that is before the next tick.
    pub wake_ms: Option<u64>,
}

struct Round {
    ballot: u64,
    deadline_ms: u64,
    /// The voters were told that it is an election.
    may_elect: bool,
    is_proposed: bool,
    /// The latest that the promises tell of, and then our proposal.
    charter: Option<Arc<Charter>>,
    in_favour: BTreeSet<NodeId>,
    against: BTreeSet<NodeId>,
}

impl Engine {
    /// Something has happened that may call for a round.
    pub(super) fn hurry(&mut self) {
        self.proposer.wake_ms = Some(self.now_ms);
    }

    pub(super) fn advance_proposal(&mut self) {
        self.proposer.wake_ms = None;
        if self.proposer.round.as_ref().is_some_and(|round| self.now_ms >= round.deadline_ms) {
            self.give_up_round();
        }
        if self.proposer.round.is_some() {
            return;
        }
        let motion = self.next_motion(self.topology.current_epoch.saturating_add(1));
        let wait_ms = match &motion {
            Some(motion) if motion.is_chore() && !self.manual.is_taking_over() => self.turn_ms(),
            Some(_) => 0,
            // Left alone, it could be decided at any later time, when nobody expects it.
            None if self.topology.ledger.pending.is_some() => ROUND_MS + self.turn_ms(),
            None => {
                (self.proposer.wanted_since_ms, self.proposer.failures) = (None, 0);
                return;
            }
        };
        let since_ms = *self.proposer.wanted_since_ms.get_or_insert(self.now_ms);
        let due_ms = self.proposer.not_before_ms.max(since_ms + wait_ms);
        if self.now_ms < due_ms {
            self.proposer.wake_ms = Some(due_ms);
        } else if self.can_reach_quorum() {
            self.prepare(motion.is_some_and(|motion| motion.is_election()));
        }
    }

    fn turn_ms(&self) -> u64 {
        let earlier = self.topology.peers.range(..self.topology.myself.id);
        earlier.filter(|(_, peer)| peer.is_alive() && peer.contact.is_connected).count() as u64 * TURN_MS
    }

    pub(super) fn is_reachable(&self, id: NodeId) -> bool {
        id == self.topology.myself.id || self.link_to(id).is_some()
    }

    pub(super) fn can_reach_quorum(&self) -> bool {
        self.is_quorum(self.topology.ledger.latest().map(Arc::as_ref), |id| self.is_reachable(id))
    }

    /// Whether these nodes may change this charter.
    fn is_quorum(&self, charter: Option<&Charter>, agrees: impl Fn(NodeId) -> bool) -> bool {
        match charter {
            Some(charter) if self.breaks(Rule::Majority) => charter.voters.iter().any(agrees),
            Some(charter) if !self.needs_founding(charter) => charter.voters.majority(agrees),
            _ => {
                let voters = charter.into_iter().flat_map(|charter| charter.voters.iter());
                self.topology.members().map(|member| member.id).chain(voters).all(|id| agrees(id) || self.is_gone(id))
            }
        }
    }

    fn prepare(&mut self, may_elect: bool) {
        // Of rivals with different ballots one gets through, whereas equal ones split the vote.
        let spread = if self.proposer.failures == 0 { 0 } else { self.rng.usize(..=self.topology.peers.len()) };
        let ballot = self.topology.current_epoch.saturating_add(1 + spread as u64);
        if ballot <= self.topology.last_vote_epoch {
            return;
        }
        self.promise(ballot);
        let deadline_ms = self.now_ms + (ROUND_MS << self.proposer.failures.min(MAX_DOUBLINGS));
        let (in_favour, against) = (BTreeSet::from([self.topology.myself.id]), BTreeSet::new());
        self.proposer.round =
            Some(Round { ballot, deadline_ms, may_elect, is_proposed: false, charter: None, in_favour, against });
        if may_elect {
            info!("Starting a failover election for epoch {ballot}");
        }
        let (known, needs_failure) = (self.topology.ledger.decided_stamp(), may_elect && !self.manual.may_stand());
        self.tell_everybody(Agreement::Prepare { ballot, known, needs_failure });
        self.count_answers();
    }

    pub(super) fn promise(&mut self, ballot: u64) {
        self.raise_current_epoch(ballot);
        self.topology.last_vote_epoch = self.topology.last_vote_epoch.max(ballot);
        self.save(Save::BeforeSending);
    }

    pub(super) fn handle_answer(&mut self, sender: NodeId, answer: Agreement) {
        let (ballot, is_to_proposal, is_in_favour, pending) = match answer {
            Agreement::Promise { ballot, pending } => (ballot, false, true, pending),
            Agreement::Deny { ballot } => (ballot, false, false, None),
            Agreement::Accept { ballot } => (ballot, true, true, None),
            Agreement::Reject { ballot } => (ballot, true, false, None),
            _ => return,
        };
        let pending = pending.filter(|_| !self.breaks(Rule::BuildOnLatest));
        let round = self.proposer.round.as_mut();
        let Some(round) = round.filter(|it| (it.ballot, it.is_proposed) == (ballot, is_to_proposal)) else { return };
        (if is_in_favour { &mut round.in_favour } else { &mut round.against }).insert(sender);
        round.charter = later(round.charter.take(), pending);
        self.count_answers();
    }

    fn count_answers(&mut self) {
        let Some(round) = &self.proposer.round else { return };
        let ours = self.topology.ledger.latest().filter(|_| !round.is_proposed).cloned();
        let charter = later(round.charter.clone(), ours);
        let may_agree = |id| round.in_favour.contains(&id) || self.is_reachable(id) && !round.against.contains(&id);
        if self.is_quorum(charter.as_deref(), |id| round.in_favour.contains(&id)) {
            match charter {
                Some(charter) if round.is_proposed => self.decide(charter),
                base => self.propose(base),
            }
        } else if !round.against.is_empty() && !self.is_quorum(charter.as_deref(), may_agree) {
            self.give_up_round();
        }
    }

    fn propose(&mut self, base: Option<Arc<Charter>>) {
        self.expire_manual_failover();
        let Some(Round { ballot, may_elect, .. }) = self.proposer.round else { return };
        let charter = match base {
            Some(base) if self.needs_founding(&base) => Some(self.founded_anew(&base)),
            Some(base) if base.stamp != self.topology.ledger.decided_stamp() => Some(Charter::clone(&base)),
            base => match self.next_motion(ballot).filter(|motion| may_elect || !motion.is_election()) {
                Some(Motion::Found) => Some(self.founded_anew(&self.first_charter())),
                Some(motion) => base.map(|base| self.amended(&base, motion)),
                None => None,
            },
        };
        let latest = self.topology.ledger.latest().map_or(Stamp::default(), |latest| latest.stamp);
        let charter = charter.map(|it| Arc::new(Charter { stamp: Stamp { ballot, ..it.stamp }, ..it }));
        let Some(charter) = charter.filter(|charter| charter.stamp > latest) else { return self.give_up_round() };
        self.note_proposal(&charter);
        self.topology.ledger.pending = Some(Arc::clone(&charter));
        self.save(Save::BeforeSending);
        if let Some(round) = &mut self.proposer.round {
            (round.is_proposed, round.charter) = (true, Some(Arc::clone(&charter)));
            (round.in_favour, round.against) = (BTreeSet::from([self.topology.myself.id]), BTreeSet::new());
        }
        self.tell_everybody(Agreement::Propose(charter));
        self.count_answers();
    }

    fn decide(&mut self, charter: Arc<Charter>) {
        (self.proposer.round, self.proposer.failures) = (None, 0);
        self.tell_everybody(Agreement::Decided(charter.stamp));
        self.learn(charter);
        self.proposer.not_before_ms = self.now_ms;
        self.hurry();
    }

    fn give_up_round(&mut self) {
        let Some(round) = self.proposer.round.take() else { return };
        debug!("The round for epoch {} has come to nothing", round.ballot);
        let backoff_ms = BACKOFF_MS << self.proposer.failures.min(MAX_DOUBLINGS);
        self.proposer.failures = self.proposer.failures.saturating_add(1);
        self.proposer.not_before_ms = self.now_ms + self.rng.u64(backoff_ms / 4..backoff_ms);
        self.proposer.wake_ms = Some(self.proposer.not_before_ms);
    }

    /// Another node's round has got further than any of ours. Ours may start again after so long.
    pub(super) fn make_way(&mut self, ballot: u64, wait_ms: u64) {
        if self.proposer.round.as_ref().is_some_and(|round| round.ballot <= ballot) {
            self.give_up_round();
        }
        let jitter_ms = self.rng.u64(..BACKOFF_MS << self.proposer.failures.min(MAX_DOUBLINGS));
        (self.proposer.not_before_ms, self.proposer.wanted_since_ms) = (self.now_ms + wait_ms + jitter_ms, None);
        self.proposer.wake_ms = Some(self.proposer.not_before_ms);
    }

    fn tell_everybody(&mut self, step: Agreement) {
        let links = self.links_to(|peer| !self.topology.ledger.foreign.contains(&peer.id));
        self.transmit(&links, self.header(), Body::Note(Note::Agreement(step)));
    }
}

fn later(one: Option<Arc<Charter>>, other: Option<Arc<Charter>>) -> Option<Arc<Charter>> {
    one.into_iter().chain(other).max_by_key(|charter| charter.stamp)
}
