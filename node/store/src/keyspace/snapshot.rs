//! Snapshots without a fork.
//!
//! **Guarantee.** A snapshot yields every entry exactly once, as it was at the cut, whatever is written, flushed or
//! swapped meanwhile. Any number of snapshots can overlap.
//!
//! **Method.** The cut leaves a [`Walk`] in every database: the tables to visit, and a position in the first. The
//! snapshot's owner advances the walks a segment at a time, under that range's lock. A writer that gets to a segment
//! first clones its entries into the backlog of every snapshot that still needs it, and stamps the segment with the
//! newest of their numbers. A snapshot needs a segment if its walk has not passed it and the stamp is older than the
//! snapshot. Halves of a split inherit the stamp, and tables do not collapse during a walk. A flushed database is
//! handed over whole, with the walk as it stood.
//!
//! **Limits.** Big values are shared rather than cloned, and copied a segment at a time if they are written to before
//! the snapshot has let go of them; a long string is copied whole. A full backlog only asks writers to slow down.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::database::Database;
use super::table_set::TableSet;
use super::{Keys, Keyspace, LockSet, RANGES, slot_of};
use crate::entry::Entry;
use crate::limits::SNAPSHOT_BACKLOG_BYTES;
use crate::table::Segment;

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
    saved: Vec<(u32, Vec<Entry>)>,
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
        segment.version < self.number
            && self.pending.contains(table)
            && (position >= self.position || self.pending.next_from(0) != Some(table))
    }

    /// Moves on by one segment, visiting its entries unless they were set aside. `None` at the end.
    fn advance(&mut self, database: &Database, visit: &mut impl FnMut(u32, &Entry)) -> Option<()> {
        let number = self.pending.next_from(0)?;
        let table = database.table(number);
        let segment = table.segment(self.position);
        if segment.version < self.number {
            segment.iter().for_each(Entry::prefetch);
            segment.iter().for_each(|entry| visit(self.db, entry));
        }
        let next = table.next_segment(self.position);
        self.pending.set(number, next.is_some());
        self.position = next.unwrap_or(0);
        Some(())
    }
}

impl Database {
    /// Sets a segment aside for the snapshots that need it, and says whether one of their backlogs is full.
    pub(super) fn preserve(&mut self, table: usize, position: u64) -> bool {
        let segment = self.table(table).segment(position);
        let (mut version, mut is_full) = (segment.version, false);
        for walk in self.walks.iter().filter(|walk| walk.needs(table, position, segment)) {
            segment.iter().for_each(Entry::prefetch);
            let entries: Vec<Entry> = segment.iter().cloned().collect();
            let bytes: usize = entries.iter().map(|entry| entry.memory_usage(0)).sum();
            let mut backlog = walk.backlog.lock();
            backlog.saved.push((walk.db, entries));
            let saved_bytes = backlog.saved_bytes + bytes;
            backlog.set_saved_bytes(saved_bytes);
            is_full |= backlog.is_full();
            version = version.max(walk.number);
        }
        self.table_mut(table).segment_mut(position).version = version;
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
    range: usize,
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
        Snapshot { keyspace: self, number, backlog, range: 0, flushed: None }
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
        let has_walked = self.range == RANGES;
        if !self.step_backlog(&mut sort) {
            if has_walked {
                return None;
            }
            self.step_walk(&mut sort);
        }
        Some(objects)
    }

    fn step_backlog(&mut self, visit: &mut impl FnMut(u32, &Entry)) -> bool {
        let mut backlog = self.backlog.lock();
        if let Some((db, entries)) = backlog.saved.pop() {
            let bytes: usize = entries.iter().map(|entry| entry.memory_usage(0)).sum();
            let saved_bytes = backlog.saved_bytes.saturating_sub(bytes);
            backlog.set_saved_bytes(saved_bytes);
            drop(backlog);
            entries.iter().for_each(|entry| visit(db, entry));
            return true;
        }
        let Some((mut walk, database)) = self.flushed.take().or_else(|| backlog.flushed.pop()) else { return false };
        drop(backlog);
        self.flushed = walk.advance(&database, visit).map(|()| (walk, database));
        true
    }

    fn step_walk(&mut self, visit: &mut impl FnMut(u32, &Entry)) {
        let mut ranges = self.keyspace.ranges.lock(LockSet::range(self.range));
        let found = ranges.get_mut(self.range).numbered_mut().find_map(|(_, database)| {
            let index = database.walks.iter().position(|walk| walk.number == self.number)?;
            Some((database.walks.swap_remove(index), database))
        });
        match found {
            Some((mut walk, database)) => {
                if walk.advance(database, visit).is_some() {
                    database.walks.push(walk);
                }
            }
            None => self.range += 1,
        }
    }
}

impl Drop for Snapshot<'_> {
    fn drop(&mut self) {
        for range in self.range..RANGES {
            for (_, database) in self.keyspace.ranges.lock(LockSet::range(range)).get_mut(range).numbered_mut() {
                database.walks.retain(|walk| walk.number != self.number);
            }
        }
    }
}
