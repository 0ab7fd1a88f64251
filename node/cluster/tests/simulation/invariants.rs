//! What must hold at every moment, whatever the faults.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use slotwise_cluster::wire::{Agreement, Body, Message, Note};
use slotwise_cluster::{Charter, NodeId, SlotSet, Topology};

#[derive(Default)]
pub struct Invariants {
    /// The first that did not hold.
    pub violation: Option<String>,
    votes: BTreeSet<(NodeId, u64)>,
    winners: BTreeMap<u64, NodeId>,
    /// By lineage and revision.
    charters: BTreeMap<(u64, u64), Arc<Charter>>,
}

impl Invariants {
    fn require(&mut self, holds: bool, complaint: impl FnOnce() -> String) {
        if !holds {
            self.violation.get_or_insert_with(complaint);
        }
    }

    pub fn check_message(&mut self, Message { header, body }: &Message, announced_epoch: &mut u64) {
        let (sender, epoch) = (header.sender, header.current_epoch);
        let before = std::mem::replace(announced_epoch, epoch);
        self.require(!matches!(body, Body::Other), || format!("{sender} sent a note that cannot be read"));
        self.require(before <= epoch, || format!("the epoch of {sender} went back from {before} to {epoch}"));
        let vote = match body {
            Body::Vote => epoch,
            Body::Note(Note::Agreement(Agreement::Promise { ballot, .. })) => *ballot,
            _ => return,
        };
        let is_first = self.votes.insert((sender, vote));
        self.require(is_first, || format!("{sender} voted twice in epoch {vote}"));
    }

    pub fn check_win(&mut self, winner: NodeId, epoch: u64) {
        let is_first = self.winners.insert(epoch, winner).is_none();
        self.require(is_first, || format!("{winner} is the second winner of epoch {epoch}"));
    }

    pub fn check_view(&mut self, topology: &Topology) {
        let mut taken = SlotSet::new();
        for member in topology.members().filter(|member| !member.slots.is_empty()) {
            self.require(member.slots.is_disjoint(&taken), || {
                format!("a slot has two owners:\n{}", topology.to_file())
            });
            self.require(member.is_primary(), || format!("a replica has slots:\n{}", topology.to_file()));
            taken = taken.union(&member.slots);
        }
    }

    pub fn check_decision(&mut self, topology: &Topology) {
        if let Some(ours) = &topology.ledger.decided {
            let first =
                Arc::clone(self.charters.entry((ours.stamp.lineage, ours.revision)).or_insert(Arc::clone(ours)));
            let is_same = (&first.voters, &first.entries) == (&ours.voters, &ours.entries);
            self.require(is_same, || format!("two charters were decided for one revision:\n{first}\n{ours}"));
        }
    }

    pub fn decisions(&self) -> usize {
        self.charters.len()
    }

    pub fn elections_won(&self) -> usize {
        self.winners.len()
    }
}
