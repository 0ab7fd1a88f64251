//! Changing the charter: the side of every other node. Whoever is asked answers, and the proposer counts the voters
//! among them. A promise or an acceptance is on disk before it is sent.

use std::cmp::Ordering;
use std::sync::Arc;

use tracing::{info, warn};

use super::proposing::ROUND_MS;
use crate::engine::{Engine, Rule};
use crate::wire::{Agreement, Body, Header, Note};
use crate::{Amendment, Charter, LinkId, NodeId, Save, Stamp};

impl Engine {
    pub(in crate::engine) fn handle_agreement(&mut self, link: LinkId, header: &Header, step: Agreement) {
        match step {
            Agreement::Prepare { ballot, known, needs_failure } => {
                self.compare_charters(link, known);
                let answer = self.answer_preparation(header, ballot, needs_failure);
                self.send(link, Body::Note(Note::Agreement(answer)));
            }
            Agreement::Propose(charter) => {
                let answer = self.answer_proposal(charter);
                self.send(link, Body::Note(Note::Agreement(answer)));
            }
            Agreement::Decided(amendment) => {
                if !self.adopt(amendment) {
                    self.ping(header.sender);
                }
            }
            Agreement::Recap(amendment) => {
                self.adopt(amendment);
                // Until now, neither of us has heeded the other's claim.
                self.ping(header.sender);
            }
            Agreement::Petition(known) => {
                self.compare_charters(link, known);
                self.handle_petition(header.sender);
            }
            Agreement::Invite { ballot, epoch, known } => {
                self.compare_charters(link, known);
                let answer = self.answer_invitation(ballot, epoch);
                self.send(link, Body::Note(Note::Agreement(answer)));
            }
            Agreement::Rider { ballot, amendment } => self.handle_rider(header, ballot, amendment),
            answer => self.handle_answer(header.sender, answer),
        }
    }

    fn answer_preparation(&mut self, header: &Header, ballot: u64, needs_failure: bool) -> Agreement {
        if ballot <= self.topology.last_vote_epoch {
            return Agreement::Deny { ballot };
        }
        if needs_failure && !header.primary.is_some_and(|primary| self.is_down(primary)) {
            warn!("Failover auth denied to {} for epoch {ballot}: its primary is up, or unknown", header.sender);
            return Agreement::Deny { ballot };
        }
        self.promise(ballot);
        self.make_way(ballot, ROUND_MS);
        let ledger = &self.topology.ledger;
        Agreement::Promise { ballot, known: ledger.decided_stamp(), pending: ledger.pending.clone() }
    }

    pub(in crate::engine) fn promise(&mut self, ballot: u64) {
        self.raise_current_epoch(ballot);
        self.topology.last_vote_epoch = self.topology.last_vote_epoch.max(ballot);
        self.save(Save::BeforeSending);
    }

    fn answer_proposal(&mut self, charter: Arc<Charter>) -> Agreement {
        let ballot = charter.stamp.ballot;
        let is_outdated = self.topology.ledger.latest().is_some_and(|latest| latest.stamp >= charter.stamp);
        if is_outdated || ballot < self.topology.last_vote_epoch && !self.breaks(Rule::KeepPromises) {
            return Agreement::Reject { ballot };
        }
        self.promise(ballot);
        self.make_way(ballot, ROUND_MS);
        self.topology.ledger.pending = Some(charter);
        Agreement::Accept { ballot }
    }

    fn note_decided(&mut self, stamp: Stamp) {
        if let Some(charter) = self.topology.ledger.pending.as_ref().filter(|pending| pending.stamp == stamp) {
            self.learn(Arc::clone(charter));
        }
    }

    /// Takes an amendment as decided. False if we lack the charter that it amends.
    fn adopt(&mut self, amendment: Arc<Amendment>) -> bool {
        let stamp = amendment.changes.stamp;
        if stamp > self.topology.ledger.decided_stamp() {
            self.note_decided(stamp);
            if stamp > self.topology.ledger.decided_stamp() {
                let Some(charter) = amendment.applied_to(self.topology.ledger.decided.as_deref()) else { return false };
                self.learn(Arc::new(charter));
            }
            self.last_amendment = Some(amendment);
        }
        true
    }

    /// Brings whichever is behind up to date, as far as we can. Returns how the peer's charter compared with ours.
    pub(in crate::engine) fn compare_charters(&mut self, link: LinkId, theirs: Stamp) -> Ordering {
        self.note_decided(theirs);
        if let Some(ours) = self.topology.ledger.decided.as_deref().filter(|ours| ours.stamp > theirs) {
            let last = self.last_amendment.clone().filter(|it| (it.base, it.changes.stamp) == (theirs, ours.stamp));
            let recap = last.unwrap_or_else(|| Arc::new(Amendment::between(None, ours)));
            self.send(link, Body::Note(Note::Agreement(Agreement::Recap(recap))));
        }
        theirs.cmp(&self.topology.ledger.decided_stamp())
    }

    /// Takes a charter as decided.
    pub(in crate::engine) fn learn(&mut self, charter: Arc<Charter>) {
        let ledger = &mut self.topology.ledger;
        if charter.stamp <= ledger.decided_stamp() {
            return;
        }
        ledger.pending.take_if(|pending| pending.stamp <= charter.stamp);
        let previous = ledger.decided.replace(Arc::clone(&charter));
        if charter.voters.outgoing.is_empty() && previous.as_ref().is_none_or(|it| it.voters != charter.voters) {
            info!("The cluster has {} voters from epoch {} on", charter.voters.current.len(), charter.stamp.ballot);
        }
        self.promise(charter.stamp.ballot);
        if charter.stamp.ballot >= self.topology.last_vote_epoch {
            self.make_way(charter.stamp.ballot, 0);
            // Petitions do not spoil each other, and should arrive together.
            if self.has_company() || self.topology.ledger.is_bystander(self.topology.myself.id) {
                self.go_on_at_once();
            }
        }
        self.petitions.unanswered = 0;
        self.prune_forgotten();
        self.enact(&charter, previous.as_deref());
    }

    /// Records whether a member is a Slotwise node, which each of its heartbeats shows.
    pub(in crate::engine) fn learn_make(&mut self, id: NodeId, is_kin: bool) {
        self.topology.peers.get_mut(&id).into_iter().for_each(|peer| peer.contact.is_kin = is_kin);
        let foreign = &mut self.topology.ledger.foreign;
        if if is_kin { foreign.remove(&id) } else { foreign.insert(id) } {
            self.save(Save::Soon);
        }
    }

    /// Whether epochs and elections go through the charter, as against Redis's rules.
    pub(in crate::engine) fn is_chartered(&self) -> bool {
        self.settings.is_sync || self.topology.ledger.in_force().is_some()
    }
}
