//! The change of owner that ends a move key by key.
//!
//! **Guarantee.** A slot that `SETSLOT NODE` has given to its importer stays there, whatever epochs other nodes take
//! meanwhile.
//!
//! **Method.** An epoch covers all the slots of a node. So a source that takes a new one for any other reason, before it
//! has heard of the move, claims the emptied slot back, and the importer would delete the only copy of its keys. The
//! importer therefore *guards* the slot: it ignores other shards' claims to it, and outbids them. With a charter, the
//! guard ends once the move is recorded, since the source gives up the slot on learning of that. Until then the slot
//! does not move on, so no node is ever two moves behind. By Redis's rules, the guard ends when the source no longer
//! claims the slot and has a lower epoch.
//!
//! **Limits.** Guards do not outlast a restart or a failover of the importer, and a Redis importer has none.

use std::collections::BTreeMap;

use tracing::info;

use super::{Engine, Rule};
use crate::{NodeId, SlotSet};

/// The guards, by the shard that the slots came from.
#[derive(Default)]
pub(super) struct Arrivals(BTreeMap<NodeId, Guard>);

#[derive(Default)]
struct Guard {
    slots: SlotSet,
    /// Those that the source has not been seen to let go of.
    disputed: SlotSet,
    /// The highest epoch that we knew when the last one arrived. An entry with a higher one was proposed afterwards.
    epoch: u64,
}

impl Arrivals {
    pub fn slots(&self) -> SlotSet {
        self.0.values().fold(SlotSet::new(), |all, guard| all.union(&guard.slots))
    }

    /// The primary of this shard claims these slots, and no others.
    pub fn note_claim(&mut self, shard: NodeId, claimed: &SlotSet) {
        if let Some(guard) = self.0.get_mut(&shard) {
            guard.disputed = guard.disputed.intersection(claimed);
        }
    }

    pub fn end(&mut self, slots: &SlotSet) {
        for guard in self.0.values_mut() {
            guard.slots = guard.slots.difference(slots);
        }
    }
}

impl Engine {
    /// Makes ours a slot that we have been importing from this node.
    pub(super) fn finish_import(&mut self, slot: u16, source: NodeId) {
        self.bump_epoch();
        self.reassign(&SlotSet::from_iter([slot]), Some(self.topology.myself.id));
        let source_shard = self.topology.member(source).map(|source| source.shard);
        if let Some(shard) = source_shard.filter(|_| !self.breaks(Rule::GuardArrivals)) {
            let guard = self.arrivals.0.entry(shard).or_default();
            guard.slots.insert(slot);
            guard.disputed.insert(slot);
            guard.epoch = self.topology.current_epoch;
        }
    }

    /// The slots that no claim of this shard can take from us.
    pub(super) fn guarded_against(&self, shard: NodeId) -> SlotSet {
        match self.arrivals.0.get(&shard) {
            _ if self.is_chartered() && shard != self.topology.myself.shard => self.arrivals.slots(),
            Some(guard) => guard.slots.clone(),
            None => SlotSet::new(),
        }
    }

    /// Whether these slots of ours may move on. With a charter, it must first have recorded how they got here.
    pub fn are_slots_settled(&self, slots: &SlotSet) -> bool {
        let is_recorded = self.my_entry().is_some_and(|entry| slots.is_subset(&entry.slots));
        let is_settled = is_recorded && self.arrivals.slots().is_disjoint(slots);
        is_settled || !self.is_chartered() || self.breaks(Rule::OneMoveAtATime)
    }

    /// Ends the guards that have done their job, and takes a higher epoch for the others if they need one.
    pub(super) fn review_arrivals(&mut self) {
        for (source_shard, mut guard) in std::mem::take(&mut self.arrivals.0) {
            guard.slots = guard.slots.intersection(&self.topology.myself.slots);
            if self.is_chartered() {
                self.review_by_charter(&mut guard);
            } else {
                self.review_by_epochs(&mut guard, source_shard);
            }
            if !guard.slots.is_empty() {
                self.arrivals.0.insert(source_shard, guard);
            }
        }
    }

    fn review_by_charter(&mut self, guard: &mut Guard) {
        if let Some(entry) = self.my_entry().filter(|entry| entry.epoch > guard.epoch) {
            guard.slots = guard.slots.difference(&entry.slots);
        }
        let epoch = self.topology.myself.config_epoch;
        if !guard.slots.is_empty() && self.collided_epoch.replace(epoch) != Some(epoch) {
            self.hurry();
        }
    }

    fn review_by_epochs(&mut self, guard: &mut Guard, source_shard: NodeId) {
        let sources = self.topology.peers.values().filter(|peer| peer.shard == source_shard && peer.is_primary());
        match sources.map(|source| source.config_epoch).max() {
            None => guard.slots = SlotSet::new(),
            Some(epoch) if epoch < self.topology.myself.config_epoch => {
                guard.slots = guard.slots.intersection(&guard.disputed);
            }
            Some(_) if guard.slots.is_empty() || self.may_be_deposed() || self.topology.current_epoch == u64::MAX => {}
            Some(_) => {
                let epoch = self.take_new_epoch();
                info!("The last owner of slots that have moved here has a new config epoch, so ours is now {epoch}");
            }
        }
    }
}
