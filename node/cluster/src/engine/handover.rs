//! The change of owner that ends an atomic slot migration.
//!
//! The source stops claiming the slots and names the highest epoch it knows. The target claims them under a higher one.
//! Whatever becomes of the source's epoch afterwards, the target's claim then wins everywhere.

use super::Engine;
use crate::topology::Release;
use crate::{NodeId, Save, SlotSet};

impl Engine {
    /// Returns the epoch that the target's claim must beat. `None` if the slots are not all ours.
    pub fn begin_handover(&mut self, slots: &SlotSet) -> Option<u64> {
        let myself = &mut self.topology.myself;
        if !slots.difference(&myself.claim().slots).is_empty() {
            return None;
        }
        myself.releases.push(Release { slots: slots.clone(), epoch: myself.config_epoch, since_ms: self.now_ms });
        Some(self.topology.current_epoch)
    }

    pub fn complete_handover(&mut self, slots: &SlotSet, target: NodeId, target_epoch: u64) {
        self.raise_current_epoch(target_epoch);
        let slots = self.topology.myself.slots.intersection(slots);
        match self.topology.peers.get_mut(&target).filter(|target| target.is_primary()) {
            Some(owner) => {
                owner.config_epoch = owner.config_epoch.max(target_epoch);
                self.transfer(&slots, target, false);
            }
            // The target has been replaced already, and its successor's claim is on the way.
            None => self.topology.assign(&slots, None),
        }
        self.save(Save::BeforeSending);
    }

    pub fn abort_handover(&mut self, slots: &SlotSet) {
        self.topology.myself.end_release(slots);
        self.announce();
    }

    /// Takes the slots under a new epoch. `None` if this node is not a primary, or cannot be sure of it.
    pub fn claim_slots(&mut self, slots: &SlotSet, source_epoch: u64) -> Option<u64> {
        if !self.topology.myself.is_primary() || self.may_be_deposed() {
            return None;
        }
        self.raise_current_epoch(source_epoch);
        self.topology.assign(slots, Some(self.topology.myself.id));
        Some(self.take_new_epoch())
    }
}
