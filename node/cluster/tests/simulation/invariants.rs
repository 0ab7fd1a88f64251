//! What must hold at every moment, whatever the faults.

use std::collections::{BTreeMap, BTreeSet};

use slotwise_cluster::wire::{Body, Message};
use slotwise_cluster::{NodeId, SlotSet, Topology};

#[derive(Default)]
pub struct Invariants {
    announced_epochs: BTreeMap<NodeId, u64>,
    votes: BTreeSet<(NodeId, u64)>,
    winners: BTreeMap<u64, NodeId>,
}

impl Invariants {
    pub fn check_packet(&mut self, packet: &[u8]) {
        let Message { header, body } = Message::decode(packet).expect("the engine wrote this packet");
        let (sender, epoch) = (header.sender, header.current_epoch);
        let before = self.announced_epochs.insert(sender, epoch).unwrap_or(0);
        assert!(before <= epoch, "the epoch of {sender} went back from {before} to {epoch}");
        assert!(body != Body::Vote || self.votes.insert((sender, epoch)), "{sender} voted twice in epoch {epoch}");
    }

    pub fn check_win(&mut self, winner: NodeId, epoch: u64) {
        assert_eq!(self.winners.insert(epoch, winner), None, "{winner} is the second winner of epoch {epoch}");
    }

    pub fn check_view(topology: &Topology) {
        topology.members().fold(SlotSet::new(), |taken, member| {
            assert!(member.slots.is_disjoint(&taken), "a slot has two owners:\n{}", topology.to_file());
            assert!(member.is_primary() || member.slots.is_empty(), "a replica has slots:\n{}", topology.to_file());
            taken.union(&member.slots)
        });
    }

    pub fn elections_won(&self) -> usize {
        self.winners.len()
    }
}
