//! One database's share of one range: its tables, and the counts that every change keeps true.

use super::TABLES_PER_RANGE;
use super::snapshot::Walk;
use super::streams::StreamCensus;
use super::table_set::TableSet;
use crate::entry::Entry;
use crate::table::{Place, Table};
use crate::types::Value;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub keys: usize,
    pub expiring_keys: usize,
    /// Hashes in which some field has an expiry.
    pub keys_with_expiring_fields: usize,
    expiry_sum_ms: i128,
}

impl Counts {
    pub fn mean_expiry_ms(&self) -> Option<i64> {
        self.expiry_sum_ms.checked_div(self.expiring_keys as i128).map(|mean| mean as i64)
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            keys: self.keys + other.keys,
            expiring_keys: self.expiring_keys + other.expiring_keys,
            keys_with_expiring_fields: self.keys_with_expiring_fields + other.keys_with_expiring_fields,
            expiry_sum_ms: self.expiry_sum_ms + other.expiry_sum_ms,
        }
    }

    #[inline]
    fn change_field_expiry(&mut self, had_any: bool, has_any: bool) {
        if had_any != has_any {
            let change = if has_any { 1 } else { -1 };
            self.keys_with_expiring_fields = self.keys_with_expiring_fields.saturating_add_signed(change);
        }
    }

    #[inline]
    fn change_expiry(&mut self, old_ms: Option<i64>, new_ms: Option<i64>) {
        if old_ms != new_ms {
            self.expiring_keys = self.expiring_keys + usize::from(new_ms.is_some()) - usize::from(old_ms.is_some());
            self.expiry_sum_ms += i128::from(new_ms.unwrap_or(0)) - i128::from(old_ms.unwrap_or(0));
        }
    }
}

#[repr(C)] // What every command reads shares the first cache line.
pub(super) struct Database {
    /// The snapshots that have yet to finish with these tables.
    pub walks: Vec<Walk>,
    pub counts: Counts,
    pub occupied: TableSet,
    /// Tables in which something may expire.
    pub expiring: TableSet,
    pub streams: StreamCensus,
    tables: [Aligned; TABLES_PER_RANGE],
}

#[derive(Default)]
#[repr(align(64))]
struct Aligned(Table);

impl Database {
    pub fn new() -> Box<Self> {
        let tables = std::array::from_fn(|_| Aligned::default());
        let (occupied, expiring) = Default::default();
        Box::new(Self {
            walks: Vec::new(),
            counts: Counts::default(),
            occupied,
            expiring,
            streams: StreamCensus::default(),
            tables,
        })
    }

    #[inline]
    pub fn table(&self, table: usize) -> &Table {
        &self.tables[table].0
    }

    /// For bookkeeping that no snapshot sees. Contents change through the methods below, after `preserve`.
    #[inline]
    pub fn table_mut(&mut self, table: usize) -> &mut Table {
        &mut self.tables[table].0
    }

    pub fn entry_and_streams(&mut self, table: usize, place: Place) -> (&mut Entry, &mut StreamCensus) {
        (self.tables[table].0.at_mut(place), &mut self.streams)
    }

    #[inline]
    pub fn put(
        &mut self,
        table: usize,
        place: Place,
        key: &[u8],
        value: Value<'_>,
        expiry_ms: Option<i64>,
    ) -> &mut Entry {
        self.counts.change_expiry(self.table(table).at(place).and_then(Entry::expiry_ms), expiry_ms);
        let had_expiring_fields = self.table(table).at(place).is_some_and(Entry::has_expiring_fields);
        if let Some(old) = self.tables[table].0.at(place) {
            self.streams.remove(old);
        } else {
            self.counts.keys += 1;
            self.occupied.set(table, true);
        }
        let entry = self.tables[table].0.put_at(place, key, value, expiry_ms);
        self.counts.change_field_expiry(had_expiring_fields, entry.has_expiring_fields());
        self.streams.add(entry);
        if entry.next_deadline_ms().is_some() {
            self.expiring.set(table, true);
        }
        entry
    }

    pub fn set_expiry(&mut self, table: usize, place: Place, expiry_ms: Option<i64>) {
        self.counts.change_expiry(self.table(table).at(place).and_then(Entry::expiry_ms), expiry_ms);
        self.table_mut(table).set_expiry_at(place, expiry_ms);
        if expiry_ms.is_some() {
            self.expiring.set(table, true);
        }
    }

    /// Takes note of what has become of the expiries in the hash at `place`.
    pub fn review_fields(&mut self, table: usize, place: Place, had_expiring_fields: bool) {
        let deadline_ms = self.table(table).at(place).and_then(Entry::field_deadline_ms);
        self.counts.change_field_expiry(had_expiring_fields, deadline_ms.is_some());
        if let Some(deadline_ms) = deadline_ms {
            self.table_mut(table).expect_deadline(place, deadline_ms);
            self.expiring.set(table, true);
        }
    }

    pub fn remove(&mut self, table: usize, place: Place) -> Entry {
        let entry = self.table_mut(table).remove_at(place);
        self.counts.keys -= 1;
        self.streams.remove(&entry);
        self.counts.change_expiry(entry.expiry_ms(), None);
        self.counts.change_field_expiry(entry.has_expiring_fields(), false);
        if self.walks.is_empty() {
            self.table_mut(table).collapse_if_small();
        }
        if self.table(table).len() == 0 {
            self.occupied.set(table, false);
            self.expiring.set(table, false);
        }
        entry
    }
}
