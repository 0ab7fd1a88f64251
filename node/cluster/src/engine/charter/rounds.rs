//! Changing the charter: one round, from the proposer's side.
//!
//! **Guarantee.** Each decided charter is made from the one decided before it, whoever proposes and whatever is lost.
//!
//! **Method.** Paxos on a single value, with epochs as ballots and no leader. The proposer asks the voters to promise a
//! new ballot, and learns the latest charter that a majority knows. If that is not known to be decided, the round only
//! decides it. Otherwise the round proposes it with the change, which a majority must accept. The majority is always of
//! the voters that the charter at hand names.
//!
//! **Limits.** When most voters are gone for good, all the nodes that are left found the cluster anew. What only the
//! lost ones knew is lost with them.

use std::collections::BTreeSet;
use std::sync::Arc;

use tracing::info;

use super::motions::Motion;
use super::petitions::Riders;
use crate::engine::{Engine, Rule};
use crate::wire::{Agreement, Body, Note};
use crate::{Amendment, Charter, NodeId, Save, Stamp};

pub(in crate::engine) struct Round {
    pub ballot: u64,
    pub deadline_ms: u64,
    pub riders: Riders,
    /// The voters were told that it is an election.
    may_elect: bool,
    /// The latest that the promises tell of.
    base: Option<Arc<Charter>>,
    poll: Poll,
}

/// One of a round's two questions, and the answers so far.
struct Poll {
    question: Agreement,
    asked: BTreeSet<NodeId>,
    in_favour: BTreeSet<NodeId>,
    against: BTreeSet<NodeId>,
}

impl Poll {
    fn new(question: Agreement, proposer: NodeId) -> Self {
        Self { question, asked: [proposer].into(), in_favour: [proposer].into(), against: BTreeSet::new() }
    }

    fn proposal(&self) -> Option<&Arc<Charter>> {
        if let Agreement::Propose(charter) = &self.question { Some(charter) } else { None }
    }
}

impl Engine {
    pub(in crate::engine) fn is_reachable(&self, id: NodeId) -> bool {
        id == self.topology.myself.id || self.link_to(id).is_some()
    }

    pub(in crate::engine) fn can_reach_quorum(&self) -> bool {
        self.is_quorum(self.topology.ledger.latest().map(Arc::as_ref), |id| self.is_reachable(id))
    }

    /// Whether these nodes may change this charter.
    fn is_quorum(&self, charter: Option<&Charter>, agrees: impl Fn(NodeId) -> bool) -> bool {
        match charter {
            Some(charter) if self.breaks(Rule::Majority) => charter.voters.iter().any(agrees),
            Some(charter) if !self.needs_founding(charter) => charter.voters.majority(agrees),
            _ => self.electorate(charter).all(|id| agrees(id) || self.is_gone(id)),
        }
    }

    /// The nodes that have a say on this charter, some of them twice.
    fn electorate(&self, charter: Option<&Charter>) -> impl Iterator<Item = NodeId> {
        let founders = charter.is_none_or(|charter| self.needs_founding(charter)).then(|| self.topology.members());
        let voters = charter.into_iter().flat_map(|charter| charter.voters.iter());
        founders.into_iter().flatten().map(|member| member.id).chain(voters)
    }

    /// The ballot is at least `spread` beyond the next epoch.
    pub(in crate::engine) fn begin_round(&mut self, may_elect: bool, spread: u64, deadline_ms: u64) {
        let ballot = self.topology.current_epoch.saturating_add(1 + spread + self.petitions.count());
        if ballot <= self.topology.last_vote_epoch {
            return;
        }
        self.promise(ballot);
        if may_elect {
            info!("Starting a failover election for epoch {ballot}");
        }
        let (known, needs_failure) = (self.topology.ledger.decided_stamp(), may_elect && !self.manual.may_stand());
        let poll = Poll::new(Agreement::Prepare { ballot, known, needs_failure }, self.topology.myself.id);
        let riders = Riders::default();
        self.proposer.round = Some(Round { ballot, deadline_ms, riders, may_elect, base: None, poll });
        self.ask_voters();
        self.invite_petitioners();
        self.count_answers();
    }

    pub(in crate::engine) fn handle_answer(&mut self, sender: NodeId, answer: Agreement) {
        let (ballot, is_to_proposal, is_in_favour, pending) = match answer {
            // A later charter comes before the promise, which is worthless without it.
            Agreement::Promise { ballot, known, pending } => {
                (ballot, false, known <= self.topology.ledger.decided_stamp(), pending)
            }
            Agreement::Deny { ballot } => (ballot, false, false, None),
            Agreement::Accept { ballot } => (ballot, true, true, None),
            Agreement::Reject { ballot } => (ballot, true, false, None),
            _ => return,
        };
        let pending = pending.filter(|_| !self.breaks(Rule::BuildOnLatest));
        let is_current = |it: &&mut Round| (it.ballot, it.poll.proposal().is_some()) == (ballot, is_to_proposal);
        let Some(round) = self.proposer.round.as_mut().filter(is_current) else { return };
        (if is_in_favour { &mut round.poll.in_favour } else { &mut round.poll.against }).insert(sender);
        round.base = later(round.base.take(), pending);
        self.ask_voters();
        self.count_answers();
    }

    /// The charter whose voters must agree.
    fn charter_at_hand(&self, round: &Round) -> Option<Arc<Charter>> {
        round.poll.proposal().cloned().or_else(|| later(round.base.clone(), self.topology.ledger.latest().cloned()))
    }

    /// Those that have not been asked: a promise may tell of a charter with other voters.
    fn ask_voters(&mut self) {
        let Some(mut round) = self.proposer.round.take() else { return };
        let charter = self.charter_at_hand(&round);
        let links: Vec<_> = (self.electorate(charter.as_deref()))
            .filter_map(|id| {
                let link = (!round.poll.asked.contains(&id)).then(|| self.link_to(id))??;
                round.poll.asked.insert(id).then_some(link)
            })
            .collect();
        if !links.is_empty() {
            self.transmit(&links, self.header(), Body::Note(Note::Agreement(round.poll.question.clone())));
        }
        self.proposer.round = Some(round);
    }

    pub(in crate::engine) fn count_answers(&mut self) {
        let Some(round) = &self.proposer.round else { return };
        let (charter, Poll { in_favour, against, .. }) = (self.charter_at_hand(round), &round.poll);
        let may_agree = |id| in_favour.contains(&id) || self.is_reachable(id) && !against.contains(&id);
        if self.is_quorum(charter.as_deref(), |id| in_favour.contains(&id)) {
            match round.poll.proposal().cloned() {
                Some(proposal) => self.decide(proposal),
                None if self.wait_for_riders() => {}
                None => self.propose(charter),
            }
        } else if !against.is_empty() && !self.is_quorum(charter.as_deref(), may_agree) {
            self.give_up_round();
        }
    }

    fn propose(&mut self, base: Option<Arc<Charter>>) {
        self.expire_manual_failover();
        let Some(Round { ballot, may_elect, .. }) = self.proposer.round else { return };
        let charter = match base {
            Some(base) if self.needs_founding(&base) => Some(self.founded_anew(&base)),
            Some(base) if base.stamp != self.topology.ledger.decided_stamp() => Some(Charter::clone(&base)),
            base => match (self.next_motion(ballot).filter(|motion| may_elect || !motion.is_election()), base) {
                (Some(Motion::Found), _) => Some(self.founded_anew(&self.first_charter())),
                (motion, Some(base)) => {
                    let amended = self.with_riders(&base, motion.map(|motion| self.amended(&base, motion)));
                    amended.or_else(|| self.has_open_proposal().then(|| Charter::clone(&base)))
                }
                (_, None) => None,
            },
        };
        let latest = self.topology.ledger.latest().map_or(Stamp::default(), |latest| latest.stamp);
        let charter = charter.map(|it| Arc::new(Charter { stamp: Stamp { ballot, ..it.stamp }, ..it }));
        let Some(charter) = charter.filter(|charter| charter.stamp > latest) else {
            self.proposer.round.iter_mut().for_each(|round| round.riders = Riders::default());
            return self.give_up_round();
        };
        self.note_proposal(&charter);
        self.topology.ledger.pending = Some(Arc::clone(&charter));
        self.save(Save::BeforeSending);
        if let Some(round) = &mut self.proposer.round {
            round.poll = Poll::new(Agreement::Propose(charter), self.topology.myself.id);
        }
        self.ask_voters();
        self.count_answers();
    }

    fn decide(&mut self, charter: Arc<Charter>) {
        self.proposer.round = None;
        let amendment = Arc::new(Amendment::between(self.topology.ledger.decided.as_deref(), &charter));
        let links = self.links_to(|peer| !self.topology.ledger.foreign.contains(&peer.id));
        self.transmit(&links, self.header(), Body::Note(Note::Agreement(Agreement::Decided(Arc::clone(&amendment)))));
        self.last_amendment = Some(amendment);
        self.learn(charter);
        self.go_on_at_once();
    }
}

fn later(one: Option<Arc<Charter>>, other: Option<Arc<Charter>>) -> Option<Arc<Charter>> {
    one.into_iter().chain(other).max_by_key(|charter| charter.stamp)
}
