//! The one value that Slotwise nodes agree on: who votes, and for each shard who leads it, with which slots, and which
//! copies hold its every acknowledged write.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Voters;
use crate::{NodeId, SLOT_COUNT, SlotSet};

/// No cluster has a use for more primaries than slots.
pub(super) const MAX_ENTRIES: usize = SLOT_COUNT as usize;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Charter {
    pub stamp: Stamp,
    /// How many changes have led to it.
    pub revision: u64,
    pub voters: Voters,
    /// By primary. No slot is in two.
    pub entries: BTreeMap<NodeId, Entry>,
}

/// Of two charters, the one with the higher stamp counts. All zeros stand for none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    /// How often the cluster has been founded: once at first, and again whenever most voters were gone for good.
    pub generation: u64,
    /// Drawn at each founding.
    pub lineage: u64,
    /// The epoch of the round that proposed it.
    pub ballot: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Entry {
    /// The primary's config epoch.
    pub epoch: u64,
    /// The ballot that made void whatever the primary had offered or proposed before.
    pub fence: u64,
    pub slots: SlotSet,
    /// With the primary's own. Empty unless the shard is synchronous.
    pub in_sync: BTreeSet<CopyId>,
}

/// A node's data, for as long as nothing that it has confirmed is lost. Then the node draws a new token.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct CopyId {
    pub node: NodeId,
    pub token: u64,
}

/// One node's part in the agreement, which outlasts a restart.
#[derive(Debug, Clone, Default)]
pub struct Ledger {
    pub decided: Option<Arc<Charter>>,
    /// A later one that we have accepted. It may have been decided, or may yet be.
    pub pending: Option<Arc<Charter>>,
    /// Nodes that an administrator has declared gone for good. One that we merely do not know yet is not among them.
    pub forgotten: BTreeSet<NodeId>,
    /// Members that are not Slotwise nodes. While there is one, Redis's rules apply.
    pub foreign: BTreeSet<NodeId>,
    /// Our copy's token, if the append-only file holds all that we have confirmed under it.
    pub kept_token: Option<u64>,
}

impl Charter {
    pub(crate) fn next_revision(&self) -> Self {
        Self { revision: self.revision.saturating_add(1), ..self.clone() }
    }

    /// Records a primary's entry, and takes its slots from whoever had them.
    pub(crate) fn install(&mut self, primary: NodeId, entry: Entry) {
        for other in self.entries.values_mut().filter(|other| !other.slots.is_disjoint(&entry.slots)) {
            other.slots = other.slots.difference(&entry.slots);
        }
        self.entries.insert(primary, entry);
    }

    pub(crate) fn names(&self, id: NodeId) -> bool {
        self.voters.contains(id) || self.entries.contains_key(&id)
    }
}

impl Ledger {
    pub fn latest(&self) -> Option<&Arc<Charter>> {
        self.pending.as_ref().or(self.decided.as_ref())
    }

    pub fn decided_stamp(&self) -> Stamp {
        self.decided.as_ref().map_or(Stamp::default(), |charter| charter.stamp)
    }

    pub fn in_force(&self) -> Option<&Charter> {
        self.decided.as_deref().filter(|_| self.foreign.is_empty())
    }

    /// As last decided.
    pub(crate) fn is_voter(&self, id: NodeId) -> bool {
        self.decided.as_ref().is_some_and(|charter| charter.voters.contains(id))
    }

    /// Whether a charter is in force that gives this node no vote.
    pub(crate) fn is_bystander(&self, id: NodeId) -> bool {
        self.in_force().is_some_and(|charter| !charter.voters.contains(id))
    }

    /// As last decided.
    pub fn entry(&self, primary: NodeId) -> Option<&Entry> {
        self.decided.as_ref()?.entries.get(&primary)
    }
}
