//! What follows from a change to a key: the log, watchers, waiters, caches and subscribers.

use slotwise_config::Change;
use slotwise_resp::key_slot;
use slotwise_store::{ExpiredFields, Expiry, Incident, Removed};

use super::Context;
use crate::stats::Stat;

impl Context<'_> {
    /// Every command calls this after each change to a key. `event` is the name that subscribers get.
    #[inline]
    pub fn changed(&mut self, key: &[u8], class: Change, event: &'static str) {
        self.count_changes(1);
        self.touched(key);
        self.notify(key, class, event);
    }

    /// For changes beyond one a key, such as the fields of one `HSET`. Any change gets the command logged.
    #[inline]
    pub fn count_changes(&mut self, changes: usize) {
        self.call.changes += changes as u64;
    }

    /// Publishes an event, and nothing else.
    #[inline]
    pub fn notify(&mut self, key: &[u8], class: Change, event: &'static str) {
        self.pass_on_side_effects();
        self.notify_in(self.keys.db, key, class, event);
    }

    /// Tells watchers, waiters and caches that a key has changed, and nothing else.
    #[inline]
    pub fn touched(&mut self, key: &[u8]) {
        self.touched_in(self.keys.db, key);
    }

    /// Logs this in place of the running command, so that replicas get the same result whatever their clock or dice.
    /// It may be called several times.
    #[inline]
    pub fn replicate(&mut self, arguments: &[&[u8]]) {
        self.call.has_own_effects = true;
        self.pass_on_side_effects();
        if self.is_logged && !self.is_unreplicated {
            self.scratch.effects.push(self.keys.db, self.call.slot, arguments);
        }
    }

    /// Logs the deletion of keys of one slot, which the running command does not name.
    pub fn replicate_removal(&mut self, db: u32, keys: &[&[u8]]) {
        self.stats().changes.add(keys.len() as u64);
        keys.iter().for_each(|key| self.touched_in(db, key));
        if let (true, Some(first)) = (self.is_logged, keys.first()) {
            self.scratch.effects.push(db, Some(key_slot(first)), &[&[&b"UNLINK"[..]], keys].concat());
        }
    }

    /// Deletes and logs a few of a slot's keys, from any database. False if there were none left.
    pub fn remove_some_in_slot(&mut self, slot: u16) -> bool {
        const KEYS_PER_STEP: usize = 256;
        let Some(db) = self.keys.first_database_in_slot(slot) else { return false };
        let before = (self.keys.db, self.keys.expiry);
        (self.keys.db, self.keys.expiry) = (db, Expiry::Ignore);
        let names: Vec<Vec<u8>> =
            self.keys.slot_entries(slot).take(KEYS_PER_STEP).map(|entry| entry.key().into()).collect();
        names.iter().for_each(|name| drop(self.keys.remove(name)));
        (self.keys.db, self.keys.expiry) = before;
        self.replicate_removal(db, &names.iter().map(Vec::as_slice).collect::<Vec<_>>());
        true
    }

    /// Call before databases lose or trade all their keys; `None` means every one. All slots are locked.
    pub fn replacing_databases(&mut self, databases: Option<&[u32]>) {
        let (interest, keys) = (&self.node.interest, &mut self.keys);
        let (selected, is_affected) = (keys.db, |db| databases.is_none_or(|databases| databases.contains(&db)));
        interest.watches.touch_where(|db, key| {
            let mut is_in = |db: &u32| {
                keys.db = *db;
                keys.peek(key).is_some()
            };
            is_affected(db) && databases.unwrap_or(&[db]).iter().any(&mut is_in)
        });
        keys.db = selected;
        interest.tracking.invalidate_all();
        let awaited = interest.waiters.keys().into_iter().filter(|(db, _)| is_affected(*db));
        self.scratch.ready.extend(awaited.map(|(db, key)| interest.waiters.ready.add(db, &key)));
    }

    #[inline]
    pub fn notify_in(&self, db: u32, key: &[u8], class: Change, event: &'static str) {
        if self.needs_events {
            self.pass_on_event(db, key, class, event);
        }
    }

    fn pass_on_event(&self, db: u32, key: &[u8], class: Change, event: &'static str) {
        let events = self.settings.notify_keyspace_events;
        if events.include(class) {
            self.node.channels.notify(events, db, key, event);
        }
        let is_own_write = self.keys.expiry == Expiry::Hide && !matches!(class, Change::Missed | Change::Expired);
        if is_own_write && self.node.replication.is_replica() {
            self.node.local_writes.note(db, key);
        }
    }

    #[inline]
    fn touched_in(&mut self, db: u32, key: &[u8]) {
        let interest = &self.node.interest;
        interest.watches.touch(db, key);
        if interest.waiters.has_any_on(db, key)
            && self.scratch.ready.back().is_none_or(|last| (last.db, &*last.key) != (db, key))
        {
            self.scratch.ready.push_back(interest.waiters.ready.add(db, key));
        }
        if interest.tracking.is_used() {
            self.scratch.invalidated.push(key.to_vec());
        }
    }

    /// What lookups have caused comes before the write that made them, so that replicas do not build on an old value.
    #[inline]
    pub fn pass_on_side_effects(&mut self) {
        if !self.keys.expired.is_empty() {
            self.pass_on_expiries();
        }
        if !self.keys.expired_fields.is_empty() {
            self.pass_on_expired_fields();
        }
        if let Some(incidents) = &mut self.keys.incidents {
            for (incident, db, key) in std::mem::take(incidents) {
                match incident {
                    Incident::Missed => self.notify_in(db, &key, Change::Missed, "keymiss"),
                    Incident::Created => self.notify_in(db, &key, Change::Created, "new"),
                }
            }
        }
    }

    #[cold]
    fn pass_on_expiries(&mut self) {
        for Removed { db, key } in std::mem::take(&mut self.keys.expired) {
            self.stats()[Stat::ExpiredKeys].add(1);
            self.replicate_removal(db, &[&key]);
            self.notify_in(db, &key, Change::Expired, "expired");
            // Nobody's own change: even the client that found it may have cached it.
            if let Some(key) = self.scratch.invalidated.pop_if(|last| *last == key) {
                self.node.interest.tracking.invalidate(&[key], 0);
            }
        }
    }

    #[cold]
    fn pass_on_expired_fields(&mut self) {
        for ExpiredFields { db, key, fields, emptied_key } in std::mem::take(&mut self.keys.expired_fields) {
            self.stats()[Stat::ExpiredFields].add(fields.len() as u64);
            self.stats().changes.add(fields.len() as u64);
            if self.is_logged {
                let command: Vec<&[u8]> =
                    [b"HDEL", &key[..]].into_iter().chain(fields.iter().map(Vec::as_slice)).collect();
                self.scratch.effects.push(db, Some(key_slot(&key)), &command);
            }
            self.touched_in(db, &key);
            self.notify_in(db, &key, Change::Hash, "hexpired");
            if emptied_key {
                self.notify_in(db, &key, Change::Generic, "del");
            }
        }
    }

    #[inline]
    pub(super) fn pass_on_invalidations(&mut self) {
        if !self.scratch.invalidated.is_empty() {
            self.node
                .interest
                .tracking
                .invalidate(&std::mem::take(&mut self.scratch.invalidated), self.session.handle.id);
        }
    }
}
