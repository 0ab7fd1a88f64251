//! Whole databases: counting, scanning, sampling, flushing. All of it needs every lock.

use super::database::Database;
use super::table_set::TableSet;
use super::{Counts, Keys, RANGES, TABLES_PER_RANGE};
use crate::entry::Entry;
use crate::table::Table;
use crate::types::stream::StreamRevision;

/// With a table's number in front, a cursor has at most 13 digits. Lua prints 14, so it survives any script.
const PREFIX_BITS: u32 = 29;

/// One database's share of a range, without its hidden slots.
#[derive(Clone, Copy)]
struct Visible<'a> {
    db: u32,
    database: &'a Database,
    hidden: TableSet,
}

impl<'a> Visible<'a> {
    fn tables(self, among: TableSet) -> impl Iterator<Item = &'a Table> + Clone {
        among.without(self.hidden).iter().map(move |table| self.database.table(table))
    }

    fn counts(self) -> Counts {
        let mut counts = self.database.counts;
        counts.keys -= self.hidden.iter().map(|table| self.database.table(table).len()).sum::<usize>();
        if counts.keys == 0 { Counts::default() } else { counts }
    }

    fn random(self) -> Option<&'a Entry> {
        pick(self.tables(self.database.occupied), self.counts().keys, |table| table.len())?.random()
    }

    fn random_expiring(self) -> Option<&'a Entry> {
        let is_expiring = |entry: &&Entry| entry.expiry_ms().is_some();
        rotated(self.tables(self.database.expiring)).find_map(|table| {
            (0..4).find_map(|_| table.random().filter(is_expiring)).or_else(|| {
                let segments = table.segments().filter(|segment| segment.earliest_ms != i64::MAX);
                rotated(segments).find_map(|segment| rotated(segment.iter()).find(is_expiring))
            })
        })
    }
}

impl Keys<'_> {
    pub fn counts(&self, db: u32) -> Counts {
        self.shares_of(db).map(Visible::counts).fold(Counts::default(), Counts::plus)
    }

    /// Whether any hash has a field with an expiry, in any database and in hidden slots too.
    pub fn has_expiring_fields(&self) -> bool {
        self.shares().any(|share| share.database.counts.keys_with_expiring_fields > 0)
    }

    /// The oldest encoding that holds every stream, in any database and in hidden slots too.
    pub fn stream_revision(&self) -> StreamRevision {
        self.shares().map(|share| share.database.streams.newest()).max().unwrap_or_default()
    }

    /// The databases that have keys, in order.
    pub fn used_databases(&self) -> Vec<(u32, Counts)> {
        let mut numbers: Vec<u32> = self.shares().map(|share| share.db).collect();
        numbers.sort_unstable();
        numbers.dedup();
        numbers.into_iter().map(|db| (db, self.counts(db))).filter(|(_, counts)| counts.keys > 0).collect()
    }

    /// Every live entry of the selected database.
    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        let tables = self.shares_of(self.db).flat_map(|share| share.tables(share.database.occupied));
        tables.flat_map(Table::iter).filter(|entry| !self.is_expired(entry))
    }

    /// Visits about `count` entries of the selected database, expired ones too, and returns the next cursor: 0 at the
    /// end. A cursor is a table's number, then the start of a position in it.
    pub fn scan<'a>(&'a self, cursor: u64, mut count: usize, mut visit: impl FnMut(&'a Entry)) -> u64 {
        let first = (cursor >> PREFIX_BITS) as usize;
        for range_number in first / TABLES_PER_RANGE..RANGES {
            let range = self.ranges.get(range_number);
            let Some(database) = range.database(self.db) else { continue };
            for table in database.occupied.without(range.hidden).iter() {
                let number = range_number * TABLES_PER_RANGE + table;
                let start = (number as u64) << PREFIX_BITS;
                if number < first {
                    continue;
                }
                if count == 0 {
                    return start;
                }
                let prefix = cursor.saturating_sub(start);
                if let Some(next) = database.table(table).scan_by_prefix(PREFIX_BITS, prefix, &mut count, &mut visit) {
                    return start | next;
                }
            }
        }
        0
    }

    /// Any entry of the selected database, expired or not.
    pub fn random(&self) -> Option<&Entry> {
        pick(self.shares_of(self.db), self.counts(self.db).keys, |share| share.counts().keys)?.random()
    }

    /// Up to `count` random entries from all databases, for eviction to choose among.
    pub fn sample(&self, count: usize, only_expiring: bool) -> impl Iterator<Item = (u32, &Entry)> {
        let weight = move |share: &Visible<'_>| {
            let counts = share.counts();
            if only_expiring { counts.expiring_keys } else { counts.keys }
        };
        let total = self.shares().map(|share| weight(&share)).sum();
        (0..count).filter_map(move |_| {
            let share = pick(self.shares(), total, weight)?;
            Some((share.db, if only_expiring { share.random_expiring()? } else { share.random()? }))
        })
    }

    /// Empties one database, or all, and says how many keys that was. With `in_background` their memory is freed
    /// afterwards, on another thread.
    pub fn flush(&mut self, only: Option<u32>, in_background: bool) -> usize {
        let mut keys = 0;
        for range in 0..RANGES {
            let cells = (0..).zip(&mut self.ranges.get_mut(range).databases);
            let flushed =
                cells.filter(|(db, _)| only.is_none_or(|only| only == *db)).filter_map(|(_, cell)| cell.take());
            for database in flushed {
                keys += database.counts.keys;
                let garbage = database.retire();
                if in_background {
                    crate::reclaim::free_later(garbage);
                }
            }
        }
        keys
    }

    pub fn swap_databases(&mut self, first: u32, second: u32) {
        for range in 0..RANGES {
            let range = self.ranges.get_mut(range);
            range.database_cell(first.max(second));
            range.databases.swap(first as usize, second as usize);
        }
    }

    fn shares(&self) -> impl Iterator<Item = Visible<'_>> + Clone {
        let ranges = (0..RANGES).map(|range| self.ranges.get(range));
        ranges.flat_map(|range| range.numbered().map(|(db, database)| Visible { db, database, hidden: range.hidden }))
    }

    fn shares_of(&self, db: u32) -> impl Iterator<Item = Visible<'_>> {
        let ranges = (0..RANGES).map(|range| self.ranges.get(range));
        ranges.filter_map(move |range| Some(Visible { db, database: range.database(db)?, hidden: range.hidden }))
    }
}

/// One of the items, each as likely as its share of the `total` weight.
fn pick<T>(mut items: impl Iterator<Item = T>, total: usize, weight: impl Fn(&T) -> usize) -> Option<T> {
    let mut rank = fastrand::usize(..total.max(1));
    items.find(|item| rank.checked_sub(weight(item)).map(|rest| rank = rest).is_none())
}

/// All the items, starting from a random one.
fn rotated<T>(items: impl Iterator<Item = T> + Clone) -> impl Iterator<Item = T> {
    let start = fastrand::usize(..items.clone().count().max(1));
    items.clone().skip(start).chain(items.take(start))
}
