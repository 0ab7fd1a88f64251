//! Active expiry.
//!
//! There is no index of deadlines to keep up. Each database knows which tables have any, and each segment its
//! earliest, so a sweep reads only the segments in which something is due.

use super::{Keys, LockSet, RANGES};

/// How many segments one step may look at, and how many entries it may read.
const STEP_SEGMENTS: usize = 1024;
const STEP_ENTRIES: usize = 512;

/// How far a sweep over the whole keyspace has come.
#[derive(Debug, Default)]
pub struct SweepCursor {
    range: usize,
    db: u32,
    table: usize,
    position: u64,
    /// Hashes in the segment just passed, whose fields come next.
    due_hashes: Vec<Vec<u8>>,
}

impl SweepCursor {
    /// What the next step needs.
    pub fn locks(&self) -> LockSet {
        LockSet::range(self.range)
    }
}

impl Keys<'_> {
    /// Takes one short step, leaving what it removes in `expired` and `expired_fields`. Says whether that completed a
    /// round.
    pub fn sweep(&mut self, cursor: &mut SweepCursor) -> bool {
        self.ranges.yield_when_dropped();
        let mut entries_read = 0;
        for _ in 0..STEP_SEGMENTS {
            let range = self.ranges.get(cursor.range);
            if cursor.db as usize >= range.databases.len() {
                *cursor = SweepCursor { range: (cursor.range + 1) % RANGES, ..SweepCursor::default() };
                return cursor.range == 0;
            }
            let tables = range.database(cursor.db).map(|database| database.expiring.without(range.hidden));
            match tables.and_then(|tables| tables.next_from(cursor.table)) {
                _ if !cursor.due_hashes.is_empty() => entries_read += self.sweep_hash(cursor),
                None => (cursor.db, cursor.table, cursor.position) = (cursor.db + 1, 0, 0),
                Some(table) if table != cursor.table => (cursor.table, cursor.position) = (table, 0),
                Some(_) => entries_read += self.sweep_segment(cursor),
            }
            if entries_read >= STEP_ENTRIES {
                break;
            }
        }
        false
    }

    /// Takes one short step on one key of the selected database, and returns when it is next due.
    pub fn sweep_key(&mut self, key: &[u8]) -> Option<i64> {
        if self.contains(key) && self.peek(key)?.next_deadline_ms()? < self.now_ms {
            let mut budget = STEP_ENTRIES;
            self.sweep_fields(key, &mut budget);
        }
        self.peek(key)?.next_deadline_ms()
    }

    /// Returns how many fields it read.
    fn sweep_hash(&mut self, cursor: &mut SweepCursor) -> usize {
        let Some(key) = cursor.due_hashes.pop() else { return 0 };
        self.db = cursor.db;
        let mut budget = STEP_ENTRIES;
        if self.sweep_fields(&key, &mut budget) {
            cursor.due_hashes.push(key);
        }
        STEP_ENTRIES - budget
    }

    /// Returns how many entries it read.
    fn sweep_segment(&mut self, cursor: &mut SweepCursor) -> usize {
        let SweepCursor { range, db, table: number, position, .. } = *cursor;
        let Some(database) = self.ranges.get(range).database(db) else { return 0 };
        let (table, now_ms) = (database.table(number), self.now_ms);
        (cursor.table, cursor.position) = table.next_segment(position).map_or((number + 1, 0), |next| (number, next));
        let segment = table.segment(position);
        if segment.earliest_ms >= now_ms {
            return 0;
        }
        let entries_read = segment.len();
        let due = segment.read_all().filter(|entry| entry.next_deadline_ms().is_some_and(|due_ms| due_ms < now_ms));
        let due: Vec<Vec<u8>> = due.map(|entry| entry.key().to_vec()).collect();
        self.db = db;
        // Looking for a key removes it if it has expired. Those that remain were due for their fields.
        cursor.due_hashes.extend(due.into_iter().filter(|key| self.contains(key)));
        if let Some(database) = self.ranges.get_mut(range).database_mut(db) {
            let segment = database.table_mut(number).segment_mut(position);
            segment.renew_earliest();
            if segment.depth == 0 && segment.earliest_ms == i64::MAX {
                database.expiring.set(number, false);
            }
        }
        entries_read
    }
}
