//! Snapshots without a fork.
//!
//! **Guarantee.** A snapshot yields every entry exactly once, as it was at the cut, whatever is written, flushed or
//! swapped meanwhile. Any number of snapshots can overlap.
//!
//! **Method.** The cut leaves a [`Walk`] in every database: the tables to visit, and a position in the first. The
//! snapshot's owner advances the walks a segment at a time, under that range's lock. A writer that gets to an entry
//! first clones it into the snapshot's backlog, marks it, and stamps its segment with the snapshot's number. Entries
//! that are added to such a segment start marked, and the walk skips what is marked. A segment's marks serve only the
//! snapshot in its stamp, so any older one that still needs the segment is given all of it at once. Halves of a split
//! inherit the stamp, and tables do not collapse during a walk. A flushed database is handed over whole, with the walk
//! as it stood.
//!
//! **Limits.** Big values are shared rather than cloned, and copied a segment at a time if they are written to before
//! the snapshot has let go of them; a long string is copied whole. A full backlog only asks writers to slow down.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::database::Database;
use super::table_set::TableSet;
use super::{Keys, Keyspace, LockSet, RANGES, slot_of};
use crate::entry::Entry;
use crate::limits::{SEGMENT_ENTRIES, SNAPSHOT_BACKLOG_BYTES};
use crate::table::{Place, Segment};

static NEXT_NUMBER: AtomicU64 = AtomicU64::new(1);
static FULL_BACKLOGS: AtomicUsize = AtomicUsize::new(0);

/// One snapshot's progress through one database in one range.
pub(super) struct Walk {
    number: u64,
    /// The database's number at the cut.
    db: u32,
    pending: TableSet,
    position: u64,
    backlog: Arc<Mutex<Backlog>>,
}

/// What writers have set aside for one snapshot.
#[derive(Default)]
struct Backlog {
    saved: Vec<(u32, Entry)>,
    saved_bytes: usize,
    /// Flushed databases, with their walks. The walks have no link back to this.
    flushed: Vec<(Walk, Arc<Database>)>,
}

impl Backlog {
    fn is_full(&self) -> bool {
        self.saved_bytes > SNAPSHOT_BACKLOG_BYTES
    }

    fn set_saved_bytes(&mut self, saved_bytes: usize) {
        let was_full = self.is_full();
        self.saved_bytes = saved_bytes;
        match (was_full, self.is_full()) {
            (false, true) => drop(FULL_BACKLOGS.fetch_add(1, Relaxed)),
            (true, false) => drop(FULL_BACKLOGS.fetch_sub(1, Relaxed)),
            _ => {}
        }
    }
}

impl Drop for Backlog {
    fn drop(&mut self) {
        self.set_saved_bytes(0);
    }
}

impl Walk {
    fn needs(&self, table: usize, position: u64, segment: &Segment) -> bool {
        self.lacks_any(segment)
            && self.pending.contains(table)
            && (position >= self.position || self.pending.next_from(0) != Some(table))
    }

    fn lacks_any(&self, segment: &Segment) -> bool {
        segment.version < self.number || (segment.version == self.number && segment.has_marks)
    }

    /// For an entry of a segment of which it [lacks any](Self::lacks_any).
    fn lacks(&self, segment: &Segment, entry: &Entry) -> bool {
        segment.version < self.number || !entry.is_marked()
    }

    /// Says whether the backlog is full.
    fn set_aside<'a>(&self, entries: impl IntoIterator<Item = &'a Entry>) -> bool {
        let mut backlog = self.backlog.lock();
        let mut saved_bytes = backlog.saved_bytes;
        for entry in entries {
            saved_bytes += entry.memory_usage(0);
            backlog.saved.push((self.db, entry.clone()));
        }
        backlog.set_saved_bytes(saved_bytes);
        backlog.is_full()
    }

    /// Visits what was not set aside of the next segment, and returns its table and position. `None` at the end.
    fn advance(&mut self, database: &Database, visit: &mut impl FnMut(u32, &Entry)) -> Option<(usize, u64)> {
        let (number, position) = (self.pending.next_from(0)?, self.position);
        let table = database.table(number);
        let segment = table.segment(position);
        if self.lacks_any(segment) {
            segment.iter().for_each(Entry::prefetch);
            segment.iter().filter(|entry| self.lacks(segment, entry)).for_each(|entry| visit(self.db, entry));
        }
        let next = table.next_segment(position);
        self.pending.set(number, next.is_some());
        self.position = next.unwrap_or(0);
        Some((number, position))
    }
}

impl Database {
    /// Lets the snapshots have what is at `place`, and says whether that met a full backlog.
    pub(super) fn preserve(&mut self, table: usize, place: Place) -> bool {
        let segment = self.table(table).segment(place.position);
        let needy = self.walks.iter().filter(|walk| walk.needs(table, place.position, segment));
        let Some(newest) = needy.clone().max_by_key(|walk| walk.number) else { return false };
        let (number, entry) = (newest.number, self.table(table).at(place));
        let mut is_full = entry.is_some_and(|entry| newest.lacks(segment, entry) && newest.set_aside([entry]));
        for older in needy.filter(|walk| walk.number < number) {
            segment.iter().for_each(Entry::prefetch);
            is_full |= older.set_aside(segment.iter().filter(|entry| older.lacks(segment, entry)));
        }
        let table = self.table_mut(table);
        let segment = table.segment_mut(place.position);
        if segment.version != number {
            segment.clear_marks();
        }
        (segment.version, segment.has_marks) = (number, true);
        if place.is_occupied {
            table.at_mut(place).set_marked(true);
        }
        is_full
    }

    /// Hands a flushed database to the snapshots that have not finished with it.
    pub(super) fn retire(mut self: Box<Self>) -> Arc<Self> {
        let walks = std::mem::take(&mut self.walks);
        let database = Arc::<Self>::from(self);
        for mut walk in walks {
            std::mem::take(&mut walk.backlog).lock().flushed.push((walk, Arc::clone(&database)));
        }
        database
    }
}

/// The keyspace as it was at one moment. Dropping it takes locks, so its owner must hold none then.
pub struct Snapshot<'a> {
    keyspace: &'a Keyspace,
    number: u64,
    backlog: Arc<Mutex<Backlog>>,
    /// The ranges that have yet to be finished. They take turns, so that a writer never waits for more than one step.
    ranges: VecDeque<usize>,
    flushed: Option<(Walk, Arc<Database>)>,
}

impl Keyspace {
    /// Cuts a snapshot of the slots that `includes` accepts. `keys` must hold all of this keyspace's locks.
    pub fn snapshot(&self, keys: &mut Keys<'_>, includes: impl Fn(u16) -> bool) -> Snapshot<'_> {
        let (number, backlog) = (NEXT_NUMBER.fetch_add(1, Relaxed), Arc::<Mutex<Backlog>>::default());
        for range in 0..RANGES {
            for (db, database) in keys.ranges.get_mut(range).numbered_mut() {
                let pending = database.occupied.iter().filter(|table| includes(slot_of(range, *table))).collect();
                database.walks.push(Walk { number, db, pending, position: 0, backlog: Arc::clone(&backlog) });
            }
        }
        Snapshot { keyspace: self, number, backlog, ranges: (0..RANGES).collect(), flushed: None }
    }

    /// Whether writers that were asked to slow down still should.
    pub fn is_congested(&self) -> bool {
        FULL_BACKLOGS.load(Relaxed) > 0
    }
}

impl Snapshot<'_> {
    /// Yields some more entries, each with its database, or `None` when all have been yielded.
    ///
    /// Entries with inline values go to `visit`, which may run under a lock and must not wait. Those with objects,
    /// which can take any time to write out, are returned.
    pub fn step(&mut self, mut visit: impl FnMut(u32, &Entry)) -> Option<Vec<(u32, Entry)>> {
        let mut objects = Vec::new();
        let mut sort = |db, entry: &Entry| match entry.object() {
            Some(_) => objects.push((db, entry.clone())),
            None => visit(db, entry),
        };
        // Once the last range is walked, nothing can join the backlog: it must be found empty after that.
        let range = self.ranges.front().copied();
        match (self.step_backlog(&mut sort), range) {
            (0, None) => return None,
            (..SEGMENT_ENTRIES, Some(range)) => self.step_walk(range, &mut sort),
            _ => {}
        }
        Some(objects)
    }

    /// Returns how much work that was, in entries: 0 only if the backlog was empty.
    fn step_backlog(&mut self, visit: &mut impl FnMut(u32, &Entry)) -> usize {
        let mut backlog = self.backlog.lock();
        let kept = backlog.saved.len().saturating_sub(SEGMENT_ENTRIES);
        let entries: Vec<(u32, Entry)> = backlog.saved.drain(kept..).collect();
        if entries.is_empty() {
            let Some((mut walk, database)) = self.flushed.take().or_else(|| backlog.flushed.pop()) else { return 0 };
            drop(backlog);
            self.flushed = walk.advance(&database, visit).map(|_| (walk, database));
            return SEGMENT_ENTRIES;
        }
        drop(backlog);
        entries.iter().for_each(|(_, entry)| entry.prefetch());
        entries.iter().for_each(|(db, entry)| visit(*db, entry));
        let bytes: usize = entries.iter().map(|(_, entry)| entry.memory_usage(0)).sum();
        let mut backlog = self.backlog.lock();
        let saved_bytes = backlog.saved_bytes.saturating_sub(bytes);
        backlog.set_saved_bytes(saved_bytes);
        drop(backlog);
        entries.len()
    }

    /// `range` is the first in line.
    fn step_walk(&mut self, range: usize, visit: &mut impl FnMut(u32, &Entry)) {
        let mut ranges = self.keyspace.ranges.lock(LockSet::range(range));
        let found = ranges.get_mut(range).numbered_mut().find_map(|(_, database)| {
            let index = database.walks.iter().position(|walk| walk.number == self.number)?;
            Some((database.walks.swap_remove(index), database))
        });
        self.ranges.pop_front();
        let Some((mut walk, database)) = found else { return };
        if let Some((table, position)) = walk.advance(database, visit) {
            // Its entries are in the cache now, and would not be for the next snapshot's first writer.
            let segment = database.table_mut(table).segment_mut(position);
            if segment.version == self.number {
                segment.clear_marks();
            }
            database.walks.push(walk);
        }
        self.ranges.push_back(range);
    }
}

impl Drop for Snapshot<'_> {
    fn drop(&mut self) {
        for &range in &self.ranges {
            for (_, database) in self.keyspace.ranges.lock(LockSet::range(range)).get_mut(range).numbered_mut() {
                database.walks.retain(|walk| walk.number != self.number);
            }
        }
    }
}
