//! What must hold at every moment, whatever the faults.

use std::collections::BTreeMap;

use slotwise_sentinel::NodeId;
use slotwise_sentinel::wire::Vote;

#[derive(Default)]
pub struct Invariants {
    /// The votes that have been shown, by voter and epoch.
    votes: BTreeMap<(usize, u64), NodeId>,
    leaders: BTreeMap<u64, usize>,
    /// The highest configuration epoch that each Sentinel has saved.
    config_epochs: BTreeMap<usize, u64>,
}

impl Invariants {
    pub fn note_vote(&mut self, voter: usize, Vote { epoch, leader }: Vote) {
        if let Some(leader) = leader {
            let first = *self.votes.entry((voter, epoch)).or_insert(leader);
            assert_eq!(first, leader, "host {voter} has voted twice in epoch {epoch}");
        }
    }

    pub fn note_leader(&mut self, leader: usize, epoch: u64) {
        assert_eq!(self.leaders.insert(epoch, leader), None, "epoch {epoch} has a second leader, host {leader}");
    }

    pub fn note_config_epoch(&mut self, host: usize, epoch: u64) {
        let before = self.config_epochs.insert(host, epoch).unwrap_or(0);
        assert!(before <= epoch, "the configuration of host {host} has gone back from epoch {before} to {epoch}");
    }

    pub fn elections_won(&self) -> usize {
        self.leaders.len()
    }
}
