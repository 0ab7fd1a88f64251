//! The difference between two charters, which in a large cluster is far shorter than either.

use std::collections::BTreeSet;

use super::charter::MAX_ENTRIES;
use super::{Charter, Stamp};
use crate::NodeId;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Amendment {
    /// Of the charter that it applies to. All zeros if it needs none.
    pub base: Stamp,
    /// The primaries whose entries are gone.
    pub struck: BTreeSet<NodeId>,
    /// The new charter, less the entries that are as they were.
    pub changes: Charter,
}

impl Amendment {
    pub(crate) fn between(base: Option<&Charter>, new: &Charter) -> Self {
        let none = Charter::default();
        let base = base.unwrap_or(&none);
        let changed = new.entries.iter().filter(|(id, entry)| base.entries.get(id) != Some(entry));
        let entries = changed.map(|(id, entry)| (*id, entry.clone())).collect();
        Self {
            base: base.stamp,
            struck: base.entries.keys().copied().filter(|id| !new.entries.contains_key(id)).collect(),
            changes: Charter { voters: new.voters.clone(), entries, ..*new },
        }
    }

    /// `None` unless it was made from this charter, or from none.
    pub(crate) fn applied_to(&self, base: Option<&Charter>) -> Option<Charter> {
        if self.base == Stamp::default() {
            return Some(self.changes.clone());
        }
        let entries = base.filter(|base| base.stamp == self.base)?.entries.clone();
        let mut charter = Charter { voters: self.changes.voters.clone(), entries, ..self.changes };
        self.edit_entries(&mut charter).then_some(charter)
    }

    /// Whether it was made from this base, and the changes that have led from there to `charter` leave its entries alone.
    pub(crate) fn is_apart_from(&self, charter: &Charter, base: &Charter) -> bool {
        let mut touched = self.struck.iter().chain(self.changes.entries.keys());
        self.base == base.stamp && touched.all(|id| charter.entries.get(id) == base.entries.get(id))
    }

    /// Changes nothing, and returns false, if a slot would be in two entries.
    pub(crate) fn edit_entries(&self, charter: &mut Charter) -> bool {
        let changed = &self.changes.entries;
        let claimed = changed.values().fold(Default::default(), |all, entry| entry.slots.union(&all));
        let mut holders = charter.entries.iter().filter(|(_, entry)| !entry.slots.is_disjoint(&claimed));
        let added = changed.keys().filter(|id| !charter.entries.contains_key(id)).count();
        let fits = holders.all(|(id, _)| changed.contains_key(id) || self.struck.contains(id))
            && charter.entries.len() + added <= MAX_ENTRIES;
        if fits {
            self.struck.iter().for_each(|id| _ = charter.entries.remove(id));
            charter.entries.extend(changed.iter().map(|(id, entry)| (*id, entry.clone())));
        }
        fits
    }
}
