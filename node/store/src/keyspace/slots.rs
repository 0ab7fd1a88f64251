//! One slot at a time, for the cluster. Each call needs only that slot's lock.

use super::{Keys, range_of, table_of};
use crate::entry::Entry;
use crate::table::{POSITION_BITS, Table};

impl Keys<'_> {
    /// The slot's keys in the selected database, expired ones too.
    pub fn slot_entries(&self, slot: u16) -> impl Iterator<Item = &Entry> {
        self.slot_table(slot).into_iter().flat_map(Table::iter)
    }

    /// Visits about `budget` of them from `position` on, takes those off the budget, and says where to go on.
    pub fn scan_slot(&self, slot: u16, position: u64, budget: &mut usize, visit: impl FnMut(&Entry)) -> Option<u64> {
        self.slot_table(slot)?.scan(position, budget, visit)
    }

    /// As [`scan_slot`](Self::scan_slot), with only the first `bits` of a position as the cursor.
    pub fn scan_slot_by_prefix(
        &self,
        slot: u16,
        bits: u32,
        prefix: u64,
        budget: &mut usize,
        visit: impl FnMut(&Entry),
    ) -> Option<u64> {
        self.slot_table(slot)?.scan_by_prefix(bits.min(POSITION_BITS), prefix, budget, visit)
    }

    pub fn slot_len(&self, slot: u16) -> usize {
        self.slot_table(slot).map_or(0, Table::len)
    }

    /// Counts the slot's keys in all databases.
    pub fn slot_total(&self, slot: u16) -> usize {
        self.ranges.get(range_of(slot)).numbered().map(|(_, database)| database.table(table_of(slot)).len()).sum()
    }

    /// Whether a key is in this database, which need not be the selected one. Asking has no effect.
    pub fn contains_in(&self, db: u32, key: &[u8]) -> bool {
        let key = self.key(key);
        let Some(database) = self.ranges.get(range_of(key.slot)).database(db) else { return false };
        let table = database.table(table_of(key.slot));
        table.at(table.locate(key.hash, key.bytes)).is_some_and(|entry| !self.is_expired(entry))
    }

    /// The first database with a key in the slot.
    pub fn first_database_in_slot(&self, slot: u16) -> Option<u32> {
        let mut databases = self.ranges.get(range_of(slot)).numbered();
        databases.find(|(_, database)| database.occupied.contains(table_of(slot))).map(|(db, _)| db)
    }

    /// A hidden slot is left out of counts, scans, expiry and eviction. Snapshots include it.
    pub fn set_hidden(&mut self, slot: u16, is_hidden: bool) {
        self.ranges.get_mut(range_of(slot)).hidden.set(table_of(slot), is_hidden);
    }

    pub fn is_hidden(&self, slot: u16) -> bool {
        self.ranges.get(range_of(slot)).hidden.contains(table_of(slot))
    }

    fn slot_table(&self, slot: u16) -> Option<&Table> {
        Some(self.ranges.get(range_of(slot)).database(self.db)?.table(table_of(slot)))
    }
}
