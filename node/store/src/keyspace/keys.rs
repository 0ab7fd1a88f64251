//! The keys under a set of locks, one at a time: what most commands work with.

use super::database::Database;
use super::locks::{Guard, LockSet};
use super::{AccessClock, ExpiredFields, Key, Range, range_of, table_of};
use crate::entry::Entry;
use crate::table::Place;
use crate::types::Value;

/// What happens to a key that is found past its deadline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expiry {
    /// It is removed, and listed in [`Keys::expired`]: a primary.
    Remove,
    /// It reads as absent, but stays until the primary says so: a replica, or a primary whose writes are paused.
    Hide,
    /// It is there: for applying a stream, whose sender decides what expires.
    Ignore,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Removed {
    pub db: u32,
    pub key: Vec<u8>,
}

/// Something that happened to a key as a side effect of a lookup or a write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Incident {
    Missed,
    Created,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Lookups {
    pub hits: u64,
    pub misses: u64,
}

/// Touching a key whose range is not locked is a bug in the caller, and panics.
pub struct Keys<'a> {
    pub(super) ranges: Guard<'a, Range>,
    /// The selected database.
    pub db: u32,
    /// The time for this whole command, so that no key expires in the middle of it.
    pub now_ms: i64,
    pub expiry: Expiry,
    /// `None` leaves the access bits of existing keys alone.
    pub clock: Option<AccessClock>,
    /// What stamps a new key while `clock` is `None`.
    pub clock_for_new_keys: AccessClock,
    /// A key that the caller has worked out already, recognised by its address.
    pub known_key: Option<Key<'a>>,
    /// Keys removed on expiry, for the caller to pass on.
    pub expired: Vec<Removed>,
    /// Likewise the fields of hashes.
    pub expired_fields: Vec<ExpiredFields>,
    pub lookups: Lookups,
    /// Filled, with each one's database and key, if the caller sets it.
    pub incidents: Option<Vec<(Incident, u32, Vec<u8>)>>,
    /// A write has added to a snapshot backlog that is full. The caller should slow down.
    pub is_congested: bool,
}

impl<'a> Keys<'a> {
    #[inline]
    pub(super) fn new(ranges: Guard<'a, Range>) -> Self {
        Self {
            ranges,
            db: 0,
            now_ms: 0,
            expiry: Expiry::Ignore,
            clock: None,
            clock_for_new_keys: AccessClock::default(),
            known_key: None,
            expired: Vec::new(),
            expired_fields: Vec::new(),
            lookups: Lookups::default(),
            incidents: None,
            is_congested: false,
        }
    }

    pub fn locks(&self) -> LockSet {
        self.ranges.held()
    }

    /// Looks a key up on a client's behalf: it counts as a hit or a miss, and as a use.
    #[inline]
    pub fn read(&mut self, key: &[u8]) -> Option<&Entry> {
        let key = self.key(key);
        let place = self.find(key, self.expiry);
        let Some(place) = place else {
            self.lookups.misses += 1;
            self.note(Incident::Missed, key);
            return None;
        };
        self.lookups.hits += 1;
        Some(self.touch(key, place))
    }

    /// As [`read`](Self::read), but not a use of the key.
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        let clock = self.clock.take();
        self.read(key);
        self.clock = clock;
        self.peek(key)
    }

    /// Looks a key up with no effect at all, so that several can be borrowed at once.
    #[inline]
    pub fn peek(&self, key: &[u8]) -> Option<&Entry> {
        let key = self.key(key);
        let table = self.database(key)?.table(table_of(key.slot));
        table.at(table.locate(key.hash, key.bytes)).filter(|entry| !self.is_expired(entry))
    }

    /// Whether a key that is about to be written is there.
    pub fn contains(&mut self, key: &[u8]) -> bool {
        self.find_for_write(self.key(key)).is_some()
    }

    /// The entry, to change its value.
    #[inline]
    pub fn write(&mut self, key: &[u8]) -> Option<&mut Entry> {
        let key = self.key(key);
        let place = self.find_for_write(key)?;
        self.prepare(key, place);
        Some(self.touch(key, place))
    }

    /// As [`write`](Self::write), making the key if it is absent. The caller must not leave a collection empty.
    #[inline]
    pub fn write_or<'v>(&mut self, key: &[u8], value: impl FnOnce() -> Value<'v>) -> &mut Entry {
        let key = self.key(key);
        let Some(place) = self.find_for_write(key) else { return self.put_key(key, value(), None) };
        self.prepare(key, place);
        self.touch(key, place)
    }

    /// Stores a value and its expiry, whatever the key held.
    #[inline]
    pub fn put(&mut self, key: &[u8], value: Value<'_>, expiry_ms: Option<i64>) -> &mut Entry {
        self.put_key(self.key(key), value, expiry_ms)
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        let key = self.key(key);
        let place = self.find_for_write(key)?;
        Some(self.prepare(key, place).remove(table_of(key.slot), place))
    }

    /// Says whether the key is there.
    pub fn set_expiry(&mut self, key: &[u8], expiry_ms: Option<i64>) -> bool {
        let key = self.key(key);
        let Some(place) = self.find_for_write(key) else { return false };
        self.prepare(key, place).set_expiry(table_of(key.slot), place, expiry_ms);
        true
    }

    /// Whether a key that is given this deadline should be deleted instead.
    #[inline]
    pub fn is_due(&self, deadline_ms: i64) -> bool {
        self.expiry == Expiry::Remove && deadline_ms <= self.now_ms
    }

    #[inline]
    pub(super) fn is_expired(&self, entry: &Entry) -> bool {
        entry.expiry_ms().is_some_and(|expiry_ms| expiry_ms < self.now_ms) && self.expiry != Expiry::Ignore
    }

    #[inline(always)]
    pub(super) fn key<'k>(&self, bytes: &'k [u8]) -> Key<'k> {
        match self.known_key {
            Some(known) if std::ptr::eq(known.bytes, bytes) => Key { bytes, slot: known.slot, hash: known.hash },
            _ => Key::new(bytes),
        }
    }

    #[inline]
    fn database(&self, key: Key<'_>) -> Option<&Database> {
        self.ranges.get(range_of(key.slot)).database(self.db)
    }

    #[inline]
    pub(super) fn database_mut(&mut self, key: Key<'_>) -> &mut Database {
        self.ranges.get_mut(range_of(key.slot)).database_cell(self.db).get_or_insert_with(Database::new)
    }

    #[inline(always)]
    fn find(&mut self, key: Key<'_>, expiry: Expiry) -> Option<Place> {
        let table = self.database(key)?.table(table_of(key.slot));
        let place = table.locate(key.hash, key.bytes);
        if !self.is_expired(table.at(place)?) {
            return Some(place);
        }
        if expiry == Expiry::Remove {
            self.expire(key, place);
        }
        None
    }

    /// A write cannot leave an expired key hidden: it would build on the old value.
    #[inline]
    pub(super) fn find_for_write(&mut self, key: Key<'_>) -> Option<Place> {
        self.find(key, Expiry::Remove)
    }

    #[inline]
    fn note(&mut self, incident: Incident, key: Key<'_>) {
        if let Some(incidents) = &mut self.incidents {
            incidents.push((incident, self.db, key.bytes.to_vec()));
        }
    }

    #[cold]
    fn expire(&mut self, key: Key<'_>, place: Place) {
        self.prepare(key, place).remove(table_of(key.slot), place);
        self.expired.push(Removed { db: self.db, key: key.bytes.to_vec() });
    }

    /// Lets the snapshots have what is about to change.
    #[inline]
    pub(super) fn prepare(&mut self, key: Key<'_>, place: Place) -> &mut Database {
        let range = self.ranges.get_mut(range_of(key.slot));
        let database = range.database_cell(self.db).get_or_insert_with(Database::new);
        if !database.walks.is_empty() {
            self.is_congested |= database.preserve(table_of(key.slot), place);
        }
        database
    }

    #[inline(always)]
    pub(super) fn touch(&mut self, key: Key<'_>, place: Place) -> &mut Entry {
        let (clock, now_ms) = (self.clock, self.now_ms);
        let entry = self.database_mut(key).table_mut(table_of(key.slot)).at_mut(place);
        if let Some(clock) = clock {
            entry.set_access(clock.touched(entry.access(), now_ms));
        }
        entry
    }

    #[inline]
    fn put_key(&mut self, key: Key<'_>, value: Value<'_>, expiry_ms: Option<i64>) -> &mut Entry {
        let (table, now_ms) = (table_of(key.slot), self.now_ms);
        let (clock, touches) = (self.clock.unwrap_or(self.clock_for_new_keys), self.clock.is_some());
        let mut place = self.database_mut(key).table(table).locate(key.hash, key.bytes);
        if self
            .database(key)
            .and_then(|database| database.table(table).at(place))
            .is_some_and(|old| self.is_expired(old))
        {
            self.expire(key, place);
            place = self.database_mut(key).table(table).locate(key.hash, key.bytes);
        }
        if !place.is_occupied {
            self.note(Incident::Created, key);
        }
        let entry = self.prepare(key, place).put(table, place, key.bytes, value, expiry_ms);
        if !place.is_occupied {
            entry.set_access(clock.created(now_ms));
        } else if touches {
            entry.set_access(clock.touched(entry.access(), now_ms));
        }
        entry
    }
}
