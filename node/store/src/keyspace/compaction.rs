//! Moving entries off pages that deletions have left mostly empty. Only its table knows an entry's address.

use std::marker::PhantomData;

use super::{Keys, LockSet, RANGES};
use crate::limits::SEGMENT_ENTRIES;

/// A block of the global allocator that stays allocated for as long as this exists. Only a compaction makes one, so an
/// allocator may rely on that.
#[derive(Clone, Copy)]
pub struct Allocation<'a>(*const u8, PhantomData<&'a ()>);

impl Allocation<'_> {
    /// Where the block starts.
    pub fn address(self) -> *const u8 {
        self.0
    }
}

/// How far a compaction of the whole keyspace has come.
#[derive(Debug, Default)]
pub struct CompactionCursor {
    range: usize,
    db: u32,
    table: usize,
    position: u64,
}

impl CompactionCursor {
    /// What the next step needs.
    pub fn locks(&self) -> LockSet {
        LockSet::range(self.range)
    }
}

impl Keys<'_> {
    /// As [`compact`](Self::compact), for a judge that needs to know that each address is that of a live block.
    pub fn compact_where(&mut self, cursor: &mut CompactionCursor, is_sparse: impl Fn(Allocation<'_>) -> bool) -> bool {
        self.compact(cursor, |address| is_sparse(Allocation(address, PhantomData)))
    }

    /// Takes one short step, and says whether that completed a round. `is_sparse` judges an allocation's page.
    pub fn compact(&mut self, cursor: &mut CompactionCursor, is_sparse: impl Fn(*const u8) -> bool) -> bool {
        self.ranges.yield_when_dropped();
        let (range, mut seen) = (self.ranges.get_mut(cursor.range), 0);
        while seen < SEGMENT_ENTRIES {
            if cursor.db as usize >= range.databases.len() {
                *cursor = CompactionCursor { range: (cursor.range + 1) % RANGES, ..CompactionCursor::default() };
                return cursor.range == 0;
            }
            let database = range.database_mut(cursor.db);
            let Some((number, database)) = database.and_then(|it| Some((it.occupied.next_from(cursor.table)?, it)))
            else {
                (cursor.db, cursor.table, cursor.position) = (cursor.db + 1, 0, 0);
                continue;
            };
            let (table, position) =
                (database.table_mut(number), if number == cursor.table { cursor.position } else { 0 });
            (cursor.table, cursor.position) =
                table.next_segment(position).map_or((number + 1, 0), |next| (number, next));
            seen += 1 + table.segment(position).len();
            table.segment_mut(position).compact(&is_sparse);
        }
        false
    }
}
