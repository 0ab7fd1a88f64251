//! Decides what to write to the target for each change at a source. It does no I/O.

use std::collections::{BTreeSet, HashMap};

use super::change::{Change, Kind};
use super::fetch::Fetched;
use super::ledger::{Claim, Inheritance, Ledger};
use crate::Error;
use crate::snapshot::Item;
use crate::target::{Failure, Key, Libraries, NEVER, Write};

/// How far the target's clock may be from what we measured.
const CLOCK_MARGIN_MS: i64 = 250;
/// A deletion so shortly before a key's deadline is taken for its expiry at a source whose clock is ahead.
const EXPIRY_MARGIN_MS: i64 = 2000;

pub struct Planner<'a> {
    pub ledger: &'a mut Ledger,
    pub libraries: &'a mut Libraries,
    /// For each source, the keys that have to be fetched.
    pub stale: Vec<BTreeSet<Key>>,
    /// For each source, the keys that the target has as of a later offset than the stream has reached.
    ahead: Vec<HashMap<Key, u64>>,
    pub batch: Batch,
    pub now_ms: i64,
    is_cluster: bool,
    /// Whether the target has keys of its own, which a new key of the same name must not build on.
    has_strangers: bool,
}

#[derive(Default)]
pub struct Batch {
    pub writes: Vec<Write>,
    /// Written keys that are wrong if the target ran their write after this deadline.
    risks: Vec<(Key, i64)>,
    /// Written keys that are wrong if the write to another one failed.
    derived: Vec<Key>,
    /// The indexes of the writes that build or delete a whole key. If one is refused, fetching is no remedy.
    vital: Vec<usize>,
}

impl Batch {
    fn push_vital(&mut self, write: Write) {
        self.vital.push(self.writes.len());
        self.writes.push(write);
    }
}

impl<'a> Planner<'a> {
    pub fn new(
        ledger: &'a mut Ledger,
        libraries: &'a mut Libraries,
        sources: usize,
        is_cluster: bool,
        has_strangers: bool,
    ) -> Self {
        let (stale, ahead) = (vec![BTreeSet::new(); sources], vec![HashMap::new(); sources]);
        Self { ledger, libraries, stale, ahead, batch: Batch::default(), now_ms: 0, is_cluster, has_strangers }
    }

    /// Takes part of a snapshot, or of a fetched key.
    pub fn load(&mut self, source: usize, item: Item) {
        match item {
            Item::Key { key, deadline_ms, .. } => {
                if let Claim::Held(entry) | Claim::New(entry, _) = self.ledger.claim(source, &key) {
                    entry.deadline_ms = deadline_ms;
                }
            }
            Item::Write(write) => {
                if self.ledger.owner(&write.key) == Some(source) && !self.stale[source].contains(&write.key) {
                    self.batch.push_vital(write);
                }
            }
            Item::Library(code) => self.libraries.offer(source, code),
            Item::ModuleData(_) => {}
        }
    }

    pub fn load_fetched(&mut self, source: usize, Fetched { key, position, items }: Fetched) {
        self.stale[source].remove(&key);
        if items.is_empty() {
            self.delete(source, &key);
        }
        items.into_iter().for_each(|item| self.load(source, item));
        self.ahead[source].insert(key, position.offset);
    }

    /// Whether a client may have asked for it, as opposed to a key or field reaching its deadline.
    pub fn is_from_client(&self, source: usize, change: &Change) -> bool {
        match change {
            Change::Delete(key) | Change::Write { write: Write { key, .. }, kind: Kind::DeleteFields, .. } => {
                self.ledger.owner(key) == Some(source) && self.ledger.deadline_ms(key) > self.now_ms + EXPIRY_MARGIN_MS
            }
            _ => true,
        }
    }

    /// `offset` is where the change's command ends. For a flush, the source's keys must have been deleted already.
    pub fn apply(&mut self, source: usize, offset: u64, change: Change) {
        match change {
            Change::Combine { write, written, read, otherwise } => {
                if self.can_replay(source, offset, &written, &read) {
                    return self.combine(source, write, written, &read);
                }
                otherwise.into_iter().for_each(|change| self.apply(source, offset, change));
            }
            _ if change.key().is_some_and(|key| self.is_suspended(source, offset, key)) => {}
            Change::Delete(key) => self.delete(source, &key),
            Change::Write { write, kind, deadline_ms } => self.write(source, write, kind, deadline_ms),
            Change::Fetch(key) => _ = self.stale[source].insert(key),
            Change::Flush(db) => self.forget(source, db),
            Change::LoadLibrary(code) => self.libraries.offer(source, code),
            Change::DeleteLibrary(name) => self.libraries.withdraw(source, name.as_deref()),
            Change::ModuleData(_) => {}
        }
    }

    /// Takes what came of the batch. `now_ms` must be from after the target's last reply.
    pub fn settle(&mut self, batch: Batch, failures: Vec<Failure>) -> Result<(), Error> {
        let late = batch.risks.into_iter().filter(|(_, deadline_ms)| *deadline_ms <= self.now_ms + CLOCK_MARGIN_MS);
        let mut doubtful: Vec<Key> = late.map(|(key, _)| key).collect();
        if !failures.is_empty() {
            doubtful.extend(batch.derived);
        }
        for Failure { index, error } in failures {
            let key = &batch.writes[index].key;
            let is_vital = batch.vital.binary_search(&index).is_ok();
            if is_vital && (!error.is_transient() || self.ledger.owner(key).is_none()) {
                return Err(error);
            }
            doubtful.push(key.clone());
        }
        for key in doubtful {
            if let Some(owner) = self.ledger.owner(&key) {
                self.stale[owner].insert(key);
            }
        }
        Ok(())
    }

    /// The stream has reached this offset.
    pub fn catch_up(&mut self, source: usize, offset: u64) {
        self.ahead[source].retain(|_, fetched_at| *fetched_at > offset);
    }

    /// After a failover at the source: what was fetched from the old primary may hold writes that the new one lacks.
    pub fn distrust_fetched(&mut self, source: usize) {
        self.stale[source].extend(self.ahead[source].drain().map(|(key, _)| key));
    }

    fn is_suspended(&self, source: usize, offset: u64, key: &Key) -> bool {
        self.stale[source].contains(key) || self.ahead[source].get(key).is_some_and(|fetched_at| offset <= *fetched_at)
    }

    fn delete(&mut self, source: usize, key: &Key) {
        if self.ledger.owner(key) == Some(source) {
            self.batch.push_vital(Write::delete(key));
        }
        let inheritance = self.ledger.release(source, key, self.now_ms + EXPIRY_MARGIN_MS);
        self.inherit(inheritance);
    }

    fn write(&mut self, source: usize, write: Write, kind: Kind, deadline_ms: i64) {
        if self.prepare(source, &write.key, kind, deadline_ms) {
            self.batch.writes.push(write);
        }
    }

    /// Gives whether the key is this source's to write.
    fn prepare(&mut self, source: usize, key: &Key, kind: Kind, deadline_ms: i64) -> bool {
        let (entry, may_exist) = match self.ledger.claim(source, key) {
            Claim::Lost => return false,
            Claim::Held(entry) => (entry, false),
            Claim::New(entry, is_taken) => (entry, is_taken || self.has_strangers),
        };
        if kind == Kind::Update && entry.deadline_ms != NEVER {
            self.batch.risks.push((key.clone(), entry.deadline_ms));
        }
        if may_exist && kind != Kind::Overwrite {
            self.batch.push_vital(Write::delete(key));
        }
        entry.deadline_ms = if kind == Kind::Overwrite { deadline_ms } else { deadline_ms.min(entry.deadline_ms) };
        true
    }

    fn can_replay(&self, source: usize, offset: u64, written: &[Key], read: &[Key]) -> bool {
        let slot = written[0].slot();
        let is_usable = |key: &Key| (!self.is_cluster || key.slot() == slot) && !self.is_suspended(source, offset, key);
        written.iter().chain(read).all(is_usable)
            && read.iter().all(|key| self.ledger.owner(key) == Some(source))
            && written.iter().all(|key| self.ledger.owner(key).is_none_or(|owner| owner == source))
    }

    fn combine(&mut self, source: usize, write: Write, written: Vec<Key>, read: &[Key]) {
        let deadline_ms = written.iter().chain(read).map(|key| self.ledger.deadline_ms(key)).min().unwrap_or(NEVER);
        for key in written {
            self.prepare(source, &key, Kind::Update, deadline_ms);
            self.batch.risks.push((key.clone(), deadline_ms));
            self.batch.derived.push(key);
        }
        self.batch.writes.push(write);
    }

    fn forget(&mut self, source: usize, db: Option<u64>) {
        let is_elsewhere = |key: &Key| db.is_some_and(|db| db != key.db);
        self.stale[source].retain(is_elsewhere);
        self.ahead[source].retain(|key, _| is_elsewhere(key));
        let inheritances = self.ledger.release_all(source, db);
        self.inherit(inheritances);
    }

    fn inherit(&mut self, inheritances: impl IntoIterator<Item = Inheritance>) {
        for (key, heir) in inheritances {
            self.stale[heir].insert(key);
        }
    }
}
