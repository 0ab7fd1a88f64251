//! Hashes as keys: the keyspace counts those whose fields expire, and has the sweep visit them.
//!
//! Reading only hides an expired field. It is removed by the sweep, or just before a write that names it, so that a
//! replica, which ignores deadlines when it applies that write, starts from the same state.

use super::{Expiry, Keys, table_of};
use crate::entry::Entry;
use crate::types::{Hash, HashMut, Kind, Value, WrongType};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ExpiredFields {
    pub db: u32,
    pub key: Vec<u8>,
    pub fields: Vec<Vec<u8>>,
    /// They were the last, so the key is gone too.
    pub emptied_key: bool,
}

impl Keys<'_> {
    /// As [`read`](Self::read), without the fields that have expired. A missing key reads as empty.
    #[inline]
    pub fn read_hash(&mut self, key: &[u8]) -> Result<Hash<'_>, WrongType> {
        let horizon_ms = self.field_horizon_ms();
        Ok(self.read(key).map_or(Ok(Hash::EMPTY), Entry::as_hash)?.hiding_before(horizon_ms))
    }

    /// Fields with an earlier deadline count as gone.
    #[inline]
    pub fn field_horizon_ms(&self) -> i64 {
        if self.expiry == Expiry::Ignore { i64::MIN } else { self.now_ms }
    }

    /// Lets `edit` change the given fields of a hash, none of which it will find expired. A missing key starts empty,
    /// and one that ends empty is removed; the second result says so.
    #[inline]
    pub fn edit_hash<'f, T>(
        &mut self,
        key: &[u8],
        fields: impl Iterator<Item = &'f [u8]>,
        edit: impl FnOnce(&mut HashMut<'_>) -> T,
    ) -> Result<(T, bool), WrongType> {
        let horizon_ms = self.field_horizon_ms();
        let mut entry = self.write_or(key, || Value::empty(Kind::Hash));
        if entry.field_deadline_ms().is_some_and(|deadline_ms| deadline_ms < horizon_ms) {
            self.reclaim_fields(key, |hash| {
                fields.filter(|field| hash.remove_if_before(field, horizon_ms)).map(<[u8]>::to_vec).collect()
            });
            entry = self.write_or(key, || Value::empty(Kind::Hash));
        }
        let had_expiring_fields = entry.has_expiring_fields();
        let mut hash = entry.as_hash_mut()?;
        let outcome = edit(&mut hash);
        let is_empty = hash.view().is_empty();
        if is_empty || had_expiring_fields || entry.has_expiring_fields() {
            self.settle_hash(key, had_expiring_fields, is_empty);
        }
        Ok((outcome, is_empty))
    }

    /// Reads about `budget` fields of a hash and removes the expired ones. Says whether there is more to read.
    pub(super) fn sweep_fields(&mut self, key: &[u8], budget: &mut usize) -> bool {
        let (now_ms, mut has_more) = (self.now_ms, false);
        self.reclaim_fields(key, |hash| {
            let mut removed = Vec::new();
            has_more = hash.sweep(now_ms, budget, &mut removed);
            removed
        });
        has_more
    }

    /// This is not a use of the key.
    #[cold]
    fn reclaim_fields(&mut self, bytes: &[u8], remove: impl FnOnce(&mut HashMut<'_>) -> Vec<Vec<u8>>) {
        let key = self.key(bytes);
        let Some(place) = self.find_for_write(key) else { return };
        let entry = self.prepare(key, place).table_mut(table_of(key.slot)).at_mut(place);
        let had_expiring_fields = entry.has_expiring_fields();
        let Ok(mut hash) = entry.as_hash_mut() else { return };
        let fields = remove(&mut hash);
        let emptied_key = hash.view().is_empty();
        self.settle_hash(bytes, had_expiring_fields, emptied_key);
        if !fields.is_empty() {
            self.expired_fields.push(ExpiredFields { db: self.db, key: bytes.to_vec(), fields, emptied_key });
        }
    }

    fn settle_hash(&mut self, key: &[u8], had_expiring_fields: bool, is_empty: bool) {
        let key = self.key(key);
        let Some(place) = self.find_for_write(key) else { return };
        let database = self.database_mut(key);
        database.review_fields(table_of(key.slot), place, had_expiring_fields);
        if is_empty {
            self.prepare(key, place).remove(table_of(key.slot), place);
        }
    }
}
