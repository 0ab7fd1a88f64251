//! Loading what several lookups will read, before any of them runs.
//!
//! Each step of a lookup depends on the one before, so a step is taken for all the keys before the next: their cache
//! misses then overlap.

use super::{Key, Keyspace, LockSet, range_of, table_of};
use crate::entry::Entry;
use crate::table::{Fetch, KeyHash, Table};

/// Enough of a key to [prefetch](Keyspace::prefetch_all) it.
#[derive(Debug, Clone, Copy)]
pub struct Whereabouts {
    db: u32,
    slot: u16,
    hash: KeyHash,
    member: Option<KeyHash>,
}

impl Key<'_> {
    #[inline]
    pub fn whereabouts(self, db: u32) -> Whereabouts {
        Whereabouts { db, slot: self.slot, hash: self.hash, member: None }
    }
}

impl Whereabouts {
    /// Also this field or member, if the key holds a big collection.
    #[inline]
    pub fn with_member(self, member: &[u8]) -> Self {
        Self { member: Some(KeyHash::of(member)), ..self }
    }
}

impl Keyspace {
    /// As [`prefetch_all`](Self::prefetch_all), in one database.
    #[inline]
    pub fn prefetch<'a>(&self, db: u32, keys: impl Iterator<Item = Key<'a>> + Clone) {
        self.prefetch_all(keys.map(|key| key.whereabouts(db)));
    }

    /// For the command after the one that is about to run.
    #[inline]
    pub fn prefetch_lock(&self, slot: u16) {
        self.ranges.prefetch(LockSet::slot(slot));
    }

    /// Passes over the keys whose locks another thread holds.
    pub fn prefetch_all(&self, keys: impl Iterator<Item = Whereabouts> + Clone) {
        let ranges = self.ranges.try_lock(keys.clone().map(|key| LockSet::slot(key.slot)).collect());
        let tables = keys.filter_map(|key| -> Option<(&Table, Whereabouts)> {
            Some((ranges.try_get(range_of(key.slot))?.database(key.db)?.table(table_of(key.slot)), key))
        });
        tables.clone().for_each(|(table, _)| crate::cache::prefetch(table));
        tables.clone().for_each(|(table, key)| table.prefetch(Fetch::Slot, key.hash));
        let mut has_members = false;
        for (table, key) in tables.clone() {
            table.guess(key.hash).into_iter().for_each(Entry::prefetch_to_use);
            has_members |= key.member.is_some();
        }
        if has_members {
            let members = tables.filter_map(|(table, key)| Some((key.member?, table.guess(key.hash)?.object()?)));
            for step in [Fetch::Slot, Fetch::Item] {
                members.clone().for_each(|(member, collection)| collection.prefetch(step, member));
            }
        }
    }
}
