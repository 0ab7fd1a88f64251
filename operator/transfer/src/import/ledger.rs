//! Which source each of the target's keys is from, and how soon it may expire.
//!
//! Keys are known by a 128-bit fingerprint, so that an entry takes 32 bytes however long the name is.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};

use crate::target::{Key, NEVER};

/// The owner of a key that was deleted. The entry stays, since a failover at the target could bring the key back.
const NOBODY: u32 = u32::MAX;

#[derive(Default)]
pub struct Ledger {
    entries: HashMap<[u64; 2], Entry>,
    hashers: [RandomState; 2],
    /// The later sources that have the key too.
    losers: BTreeMap<Key, BTreeSet<usize>>,
}

pub struct Entry {
    owner: u32,
    db: u32,
    /// Neither the key nor any of its fields expires before this.
    pub deadline_ms: i64,
}

pub enum Claim<'a> {
    Held(&'a mut Entry),
    /// The key is new at that source. The flag says whether the target has another source's.
    New(&'a mut Entry, bool),
    /// An earlier source has it.
    Lost,
}

/// A key that was given up, and the source whose copy now counts.
pub type Inheritance = (Key, usize);

impl Ledger {
    pub fn has_seen(&self, key: &Key) -> bool {
        self.entries.contains_key(&self.fingerprint(key))
    }

    pub fn owner(&self, key: &Key) -> Option<usize> {
        self.entries.get(&self.fingerprint(key)).filter(|entry| entry.owner != NOBODY).map(|entry| entry.owner as usize)
    }

    pub fn deadline_ms(&self, key: &Key) -> i64 {
        self.entries.get(&self.fingerprint(key)).map_or(NEVER, |entry| entry.deadline_ms)
    }

    /// Notes that the source has this key.
    pub fn claim(&mut self, source: usize, key: &Key) -> Claim<'_> {
        let vacant = Entry { owner: NOBODY, db: key.db as u32, deadline_ms: NEVER };
        let entry = self.entries.entry(self.fingerprint(key)).or_insert(vacant);
        let (owner, is_taken) = (entry.owner as usize, entry.owner != NOBODY);
        if owner == source {
            return Claim::Held(entry);
        }
        if is_taken {
            self.losers.entry(key.clone()).or_default().insert(owner.max(source));
        }
        if owner < source {
            return Claim::Lost;
        }
        (entry.owner, entry.deadline_ms) = (source as u32, NEVER);
        Claim::New(entry, is_taken)
    }

    /// Notes that the source no longer has this key.
    pub fn release(&mut self, source: usize, key: &Key, now_ms: i64) -> Option<Inheritance> {
        let fingerprint = self.fingerprint(key);
        let entry = self.entries.get_mut(&fingerprint)?;
        let is_owner = entry.owner as usize == source;
        let mut heir = None;
        if let Some(losers) = self.losers.get_mut(key) {
            losers.remove(&source);
            heir = if is_owner { losers.pop_first() } else { None };
            if losers.is_empty() {
                self.losers.remove(key);
            }
        }
        if is_owner && heir.is_none() && entry.deadline_ms <= now_ms {
            // If it came back, it would expire again.
            self.entries.remove(&fingerprint);
        } else if is_owner {
            (entry.owner, entry.deadline_ms) = (heir.map_or(NOBODY, |heir| heir as u32), NEVER);
        }
        heir.map(|heir| (key.clone(), heir))
    }

    /// Releases the source's keys in one database, or in all.
    pub fn release_all(&mut self, source: usize, db: Option<u64>) -> Vec<Inheritance> {
        let clashing: Vec<Key> = self.losers.keys().filter(|key| db.is_none_or(|db| db == key.db)).cloned().collect();
        let inheritances = clashing.iter().filter_map(|key| self.release(source, key, i64::MIN)).collect();
        for entry in self.entries.values_mut() {
            if entry.owner as usize == source && db.is_none_or(|db| db as u32 == entry.db) {
                (entry.owner, entry.deadline_ms) = (NOBODY, NEVER);
            }
        }
        inheritances
    }

    /// Each key that several sources have, with those whose copy does not count.
    pub fn clashes(&self) -> &BTreeMap<Key, BTreeSet<usize>> {
        &self.losers
    }

    fn fingerprint(&self, key: &Key) -> [u64; 2] {
        self.hashers.each_ref().map(|hasher| hasher.hash_one(key))
    }
}
