//! Failure detection.
//!
//! A peer that leaves a ping unanswered for a node timeout is *suspected*. Heartbeats spread suspicions. A node that
//! suspects a peer, and has heard lately that a majority of the voters does, declares it *failed* to everybody. That
//! only permits an election: safety rests on epochs, so a wrong verdict costs a failover and nothing more.
//!
//! Two things shorten the wait. A primary that refuses connections is suspected at once: a busy or paused process does
//! not refuse, since its kernel accepts for it. And a node that has heard nothing from a peer for a node timeout joins
//! in another's suspicion, without waiting for its own ping to grow as old.
//!
//! With a charter, suspicions go only to the voters, and the other nodes hear the verdict.

use std::collections::BTreeSet;

use tracing::{info, warn};

use super::Engine;
use crate::wire::{Body, Flags, Note};
use crate::{Liveness, Member, NodeId, Save};

/// In node timeouts: how long a report counts, and how long a failed primary's replicas get to replace it.
const REPORT_LIFETIME: u64 = 2;
const FAILOVER_WINDOW: u64 = 2;

/// An election by charter is quick, and none the less safe for a primary that is back.
const CHARTERED_WINDOW_MS: u64 = 1000;

/// What others have yet to hear. When many nodes fail together, it goes out together.
#[derive(Default)]
pub(super) struct Findings {
    /// Peers that are suspected, or have failed within a node timeout, as of the last tick or later.
    pub troubled: BTreeSet<NodeId>,
    has_new_suspect: bool,
    verdicts: Vec<NodeId>,
}

impl Engine {
    /// How many voters have said lately that this node is failing.
    pub fn failure_report_count(&self, member: &Member) -> usize {
        let voters = self.topology.borrow_voters();
        member
            .contact
            .failure_reports
            .keys()
            .filter(|id| voters.contains(**id) && self.has_reported(**id, member))
            .count()
    }

    fn has_reported(&self, voter: NodeId, member: &Member) -> bool {
        let reported_ms = member.contact.failure_reports.get(&voter);
        reported_ms.is_some_and(|reported_ms| self.elapsed_ms(*reported_ms) <= self.timeouts_ms(REPORT_LIFETIME))
    }

    /// Time for which this process did not run is not held against its peers.
    pub(super) fn excuse_silence(&mut self, stalled_ms: u64) {
        if stalled_ms == 0 {
            return;
        }
        for sent_ms in self.topology.peers.values_mut().filter_map(|peer| peer.contact.ping_sent_ms.as_mut()) {
            *sent_ms = self.now_ms.min(*sent_ms + stalled_ms);
        }
    }

    pub(super) fn detect_failures(&mut self) {
        let silent = self.topology.peers.values().filter(|peer| self.is_silent(peer));
        silent.map(|peer| peer.id).collect::<Vec<_>>().into_iter().for_each(|id| self.suspect(id));
    }

    pub(super) fn report_suspicions(&mut self) {
        let is_news = |peer: &Member| match peer.liveness {
            Liveness::Failed { since_ms } => self.now_ms.saturating_sub(since_ms) < self.settings.node_timeout_ms,
            _ => peer.is_suspected(),
        };
        self.findings.troubled.retain(|id| self.topology.peers.get(id).is_some_and(is_news));
        if !std::mem::take(&mut self.findings.has_new_suspect) {
            return;
        }
        match self.topology.ledger.in_force().map(|charter| charter.voters.iter().collect::<Vec<_>>()) {
            Some(voters) => voters.into_iter().for_each(|id| self.ping(id)),
            None => self.announce(),
        }
    }

    pub(super) fn send_verdicts(&mut self) {
        let mut verdicts = std::mem::take(&mut self.findings.verdicts);
        verdicts.retain(|id| self.is_down(*id));
        if verdicts.len() > 1 && self.topology.ledger.in_force().is_some() {
            self.broadcast(self.header(), Body::Note(Note::Verdicts(verdicts)));
        } else {
            verdicts.into_iter().for_each(|id| self.broadcast(self.header(), Body::Fail(id)));
        }
    }

    fn is_silent(&self, peer: &Member) -> bool {
        let (contact, timeout_ms) = (&peer.contact, self.settings.node_timeout_ms);
        let Some(sent_ms) = contact.ping_sent_ms.filter(|_| peer.is_alive()) else { return false };
        let waited_ms = self.elapsed_ms(sent_ms.max(contact.heard_ms));
        let is_quiet = contact.pong_received_ms.is_some() && self.elapsed_ms(contact.heard_ms) > timeout_ms;
        let is_reported = || contact.failure_reports.values().any(|reported_ms| *reported_ms > contact.heard_ms);
        waited_ms > timeout_ms || is_quiet && waited_ms > timeout_ms / 4 && is_reported()
    }

    fn suspect(&mut self, id: NodeId) {
        info!("Node {id} has not answered for {} ms", self.settings.node_timeout_ms);
        self.set_liveness(id, Liveness::Suspected);
        self.note_suspicion(id);
    }

    /// It counts only where speed helps, and only if we have seen the node run there: it may be yet to start.
    pub(super) fn note_refusal(&mut self, id: NodeId) {
        let Some(peer) = self.topology.peers.get(&id).filter(|peer| !peer.contact.is_refusing) else { return };
        let is_replaceable = !peer.slots.is_empty() && self.topology.replicas_of(id).any(Member::is_alive);
        let is_awaited = self.settings.is_sync && peer.shard == self.topology.myself.shard;
        let has_run_there = peer.contact.pong_received_ms.is_some() && !peer.contact.has_moved;
        if has_run_there && (is_replaceable || is_awaited) {
            info!("Node {id} refuses connections");
            self.topology.peers.entry(id).and_modify(|peer| peer.contact.is_refusing = true);
            self.note_suspicion(id);
        }
    }

    fn note_suspicion(&mut self, id: NodeId) {
        self.findings.troubled.insert(id);
        self.findings.has_new_suspect |= self.is_witness(self.topology.myself.id, id);
        self.hurry();
        self.seek_verdict(id);
    }

    /// Whether a report is worth hearing. A replica's has no weight without a vote, but it is the first to come.
    fn is_witness(&self, reporter: NodeId, suspect: NodeId) -> bool {
        let follows = || self.topology.member(reporter).is_some_and(|it| it.primary() == Some(suspect));
        self.topology.borrow_voters().contains(reporter) || self.topology.ledger.in_force().is_some() && follows()
    }

    /// Takes what a third node's gossip says of a peer.
    pub(super) fn handle_failure_report(&mut self, reporter: NodeId, id: NodeId, flags: Flags) {
        let counts = flags.is_failing() && self.is_witness(reporter, id);
        let Some(peer) = self.topology.peers.get_mut(&id) else { return };
        if !counts {
            peer.contact.failure_reports.remove(&reporter);
            return;
        }
        // A node that does not vote hears too few reports to make up for a verdict that it has missed.
        if flags.has(Flags::FAILED) && peer.is_suspected() && self.topology.ledger.is_bystander(self.topology.myself.id)
        {
            return self.handle_failure_verdict(reporter, id);
        }
        peer.contact.failure_reports.insert(reporter, self.now_ms);
        if self.topology.peers.get(&id).is_some_and(|peer| self.is_silent(peer)) {
            self.suspect(id);
        } else {
            self.seek_verdict(id);
        }
    }

    fn seek_verdict(&mut self, id: NodeId) {
        let Some(peer) = self.topology.peers.get(&id).filter(|peer| peer.is_suspected()) else { return };
        let voters = self.topology.borrow_voters();
        if peer.contact.failure_reports.len() + 1 < voters.current.len() / 2 {
            return;
        }
        let agrees = |voter| voter == self.topology.myself.id || self.has_reported(voter, peer);
        // One of two voters is no majority, and yet nobody else could speak.
        let is_one_of_two = self.topology.ledger.in_force().is_some() && voters.current.len() == 2;
        if voters.majority(agrees) || is_one_of_two && voters.iter().all(|voter| voter == id || agrees(voter)) {
            warn!("Marking node {id} as failing (quorum reached)");
            self.set_liveness(id, Liveness::Failed { since_ms: self.now_ms });
            if !self.topology.ledger.is_bystander(self.topology.myself.id) {
                self.findings.verdicts.push(id);
                self.hurry();
            }
            self.advance_election();
        }
    }

    pub(super) fn handle_failure_verdict(&mut self, sender: NodeId, id: NodeId) {
        if self.topology.peers.get(&id).is_some_and(|peer| !peer.has_failed()) {
            warn!("FAIL message received from {sender} about {id}");
            self.set_liveness(id, Liveness::Failed { since_ms: self.now_ms });
            self.advance_election();
        }
    }

    pub(super) fn handle_pong(&mut self, id: NodeId) {
        let Some(peer) = self.topology.peers.get_mut(&id) else { return };
        (peer.contact.ping_sent_ms, peer.contact.pong_received_ms) = (None, Some(self.now_ms));
        let (liveness, has_slots) = (peer.liveness, !peer.slots.is_empty());
        if std::mem::take(&mut peer.contact.has_moved) && !self.topology.ledger.is_bystander(self.topology.myself.id) {
            self.announce();
        }
        let is_back = match liveness {
            Liveness::Alive => false,
            Liveness::Suspected => true,
            Liveness::Failed { since_ms } => {
                let may_be_replaced = has_slots && self.topology.replicas_of(id).any(Member::is_alive);
                let limit_ms = if self.is_chartered() { CHARTERED_WINDOW_MS } else { u64::MAX };
                !may_be_replaced || self.elapsed_ms(since_ms) > self.timeouts_ms(FAILOVER_WINDOW).min(limit_ms)
            }
        };
        if is_back {
            info!("Node {id} is reachable again");
            self.set_liveness(id, Liveness::Alive);
        }
    }

    fn set_liveness(&mut self, id: NodeId, liveness: Liveness) {
        self.topology.peers.entry(id).and_modify(|peer| peer.liveness = liveness);
        self.findings.troubled.insert(id);
        self.save(Save::Soon);
    }
}
