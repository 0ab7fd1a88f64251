//! All keys, divided by slot into ranges that are locked separately.

mod access;
mod compaction;
mod database;
mod field_expiry;
mod keys;
mod locks;
mod prefetch;
mod slots;
mod snapshot;
mod streams;
mod sweep;
mod table_set;
mod whole_databases;

pub use access::AccessClock;
pub use compaction::{Allocation, CompactionCursor};
pub use database::Counts;
pub use field_expiry::ExpiredFields;
pub use keys::{Expiry, Incident, Keys, Lookups, Removed};
pub use locks::LockSet;
pub use prefetch::Whereabouts;
pub use snapshot::Snapshot;
pub use streams::StreamMut;
pub use sweep::SweepCursor;

use self::database::Database;
use self::locks::Locks;
use self::table_set::TableSet;
use crate::table::KeyHash;

/// A set of locks then fits in one word.
const RANGES: usize = 64;
const TABLES_PER_RANGE: usize = slotwise_resp::SLOT_COUNT / RANGES;

/// A key, with its slot and hash worked out once.
#[derive(Debug, Clone, Copy)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    pub slot: u16,
    hash: KeyHash,
}

impl<'a> Key<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, slot: slotwise_resp::key_slot(bytes), hash: KeyHash::of(bytes) }
    }
}

/// Slots are dealt to the ranges in turn, so that a shard's few runs of slots still use every lock.
#[inline]
fn range_of(slot: u16) -> usize {
    usize::from(slot) % RANGES
}

#[inline]
fn table_of(slot: u16) -> usize {
    usize::from(slot) / RANGES
}

fn slot_of(range: usize, table: usize) -> u16 {
    (table * RANGES + range) as u16
}

/// What one lock guards.
#[derive(Default)]
struct Range {
    /// By number; each is made on its first write.
    databases: Vec<Option<Box<Database>>>,
    /// Slots whose keys are arriving or being deleted, and that count for nothing meanwhile.
    hidden: TableSet,
}

impl Range {
    #[inline]
    fn database(&self, db: u32) -> Option<&Database> {
        self.databases.get(db as usize)?.as_deref()
    }

    #[inline]
    fn database_mut(&mut self, db: u32) -> Option<&mut Database> {
        self.databases.get_mut(db as usize)?.as_deref_mut()
    }

    #[inline]
    fn database_cell(&mut self, db: u32) -> &mut Option<Box<Database>> {
        if self.databases.len() <= db as usize {
            self.databases.resize_with(db as usize + 1, || None);
        }
        &mut self.databases[db as usize]
    }

    fn numbered(&self) -> impl Iterator<Item = (u32, &Database)> + Clone {
        (0..).zip(&self.databases).filter_map(|(db, database)| Some((db, database.as_deref()?)))
    }

    fn numbered_mut(&mut self) -> impl Iterator<Item = (u32, &mut Database)> {
        (0..).zip(&mut self.databases).filter_map(|(db, database)| Some((db, database.as_deref_mut()?)))
    }
}

#[derive(Default)]
pub struct Keyspace {
    ranges: Locks<Range>,
}

impl Keyspace {
    /// Waits for the locks, and gives access to the keys under them. A thread holds one such view at a time.
    #[inline]
    pub fn lock(&self, locks: LockSet) -> Keys<'_> {
        Keys::new(self.ranges.lock(locks))
    }

    /// As [`lock`](Self::lock), but comes back with no lock at all if `gives_up` says so during a long wait.
    #[inline]
    pub fn lock_unless(&self, locks: LockSet, gives_up: impl Fn() -> bool) -> Keys<'_> {
        Keys::new(self.ranges.lock_unless(locks, gives_up))
    }
}
