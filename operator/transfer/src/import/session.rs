//! One attempt at an import: from the snapshots to cut-over, or until the target's state is in doubt.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};

use super::change::Change;
use super::feed::{Feed, Message, Outbox};
use super::follower::Follower;
use super::ledger::Ledger;
use super::planner::Planner;
use super::source::Source;
use super::{Clash, Imported, Job, Lag, SourceState, probe};
use crate::progress::Meter;
use crate::server::PAUSE;
use crate::snapshot::{self, Item};
use crate::target::{Key, Libraries, Target};
use crate::{Error, Event, Stage};

/// Each holds up to about 256 KiB of commands.
const QUEUED_MESSAGES: usize = 16;
const TICK: Duration = Duration::from_millis(100);
const KEYS_PER_FETCH: usize = 64;
/// A round of fetching ends after this long, and is followed by a rest as long as it took, to spare the sources.
const FETCH_ROUND: Duration = Duration::from_millis(250);

pub struct Session<'a> {
    job: &'a Job<'a>,
    target: Target,
    planner: Planner<'a>,
    followers: Vec<Follower>,
    /// Those that the target does not have, once the user has been told.
    skipped_databases: BTreeSet<u64>,
    /// Likewise the modules whose data is left out.
    skipped_modules: BTreeSet<String>,
    writes: u64,
    written_at: Instant,
    fetch_at: Instant,
}

impl<'a> Session<'a> {
    pub fn new(
        job: &'a Job<'a>,
        sources: Vec<Source>,
        target: Target,
        ledger: &'a mut Ledger,
        libraries: &'a mut Libraries,
    ) -> Self {
        Self {
            planner: Planner::new(ledger, libraries, sources.len(), target.is_cluster(), job.had_keys),
            job,
            target,
            followers: sources.into_iter().map(Follower::new).collect(),
            skipped_databases: BTreeSet::new(),
            skipped_modules: BTreeSet::new(),
            writes: 0,
            written_at: Instant::now(),
            fetch_at: Instant::now(),
        }
    }

    pub async fn run(mut self) -> Result<Imported, Error> {
        let ((sender, mut inbox), mut tasks) = (mpsc::channel(QUEUED_MESSAGES), JoinSet::new());
        for (index, follower) in self.followers.iter().enumerate() {
            let outbox = Outbox { source: index, sender: sender.clone() };
            tasks.spawn(probe::run(follower.source.clone(), outbox.clone()));
            tasks.spawn(Feed::new(follower.source.clone(), outbox, self.target.profile()).run());
        }
        while !self.is_done() {
            let mut messages = Vec::new();
            let _ = timeout(TICK, inbox.recv_many(&mut messages, QUEUED_MESSAGES)).await;
            self.planner.now_ms = self.target.clock.now_ms();
            for (source, message) in messages {
                self.handle(source, message).await?;
            }
            self.flush().await?;
            self.planner.libraries.install(&mut self.target).await?;
            self.fetch_stale_keys().await?;
            self.job.progress.report(Event::Following(&self.lag()));
        }
        self.target.confirm().await?;
        let keys = self.target.keys().await?;
        Ok(self.summary(keys))
    }

    async fn handle(&mut self, source: usize, message: Message) -> Result<(), Error> {
        let count = self.followers.len();
        let follower = &mut self.followers[source];
        let name = &follower.source.name;
        let meter = Meter { progress: self.job.progress, stage: Stage::Loading, name, index: source, count };
        match message {
            Message::Snapshot => {
                (follower.position, follower.trouble) = (None, None);
                if std::mem::replace(&mut follower.has_copied, true) {
                    self.job.notice(&format!("{name} cannot go on from where it was; copying it again"));
                    self.planner.libraries.withdraw(source, None);
                    self.change(source, 0, Change::Flush(None)).await?;
                }
            }
            Message::Received { bytes, total_bytes } => meter.advance(bytes, total_bytes),
            Message::Items(items) => self.load(source, items).await?,
            Message::Copied { bytes } => {
                meter.finish(bytes);
                self.written_at = Instant::now();
            }
            Message::Following(position) => {
                if follower.trouble.take().is_some() {
                    self.job.notice(&format!("following {name} again, with nothing missed"));
                }
                let history = position.history.clone();
                if follower.position.replace(position).is_some_and(|old| old.history != history) {
                    self.planner.distrust_fetched(source);
                }
            }
            Message::Changes(changes, offset) => {
                follower.position.iter_mut().for_each(|position| position.offset = offset);
                for (offset, change) in changes {
                    self.change(source, offset, change).await?;
                }
                self.planner.catch_up(source, offset);
            }
            Message::Probed(probe) => follower.probe = probe,
            Message::Disconnected(error) => {
                let trouble = error.to_string();
                if follower.trouble.as_ref() != Some(&trouble) {
                    self.job.notice(&format!("lost {name}: {trouble}; reconnecting"));
                }
                follower.trouble = Some(trouble);
            }
            Message::Failed(error) => return Err(error),
        }
        Ok(())
    }

    async fn load(&mut self, source: usize, items: Vec<Item>) -> Result<(), Error> {
        for item in items {
            if let Item::ModuleData(module) = &item {
                self.skip_module(module);
            }
            // The planner passes over the writes of a key that it was not shown.
            if let Item::Key { key, .. } = &item
                && !self.keeps_database(key.db).await?
            {
                continue;
            }
            self.planner.load(source, item);
        }
        Ok(())
    }

    async fn change(&mut self, source: usize, offset: u64, change: Change) -> Result<(), Error> {
        if let Some(key) = change.key()
            && !self.keeps_database(key.db).await?
        {
            return Ok(());
        }
        if let Change::ModuleData(module) = change {
            self.skip_module(module);
        }
        if self.planner.is_from_client(source, &change) {
            (self.writes, self.written_at) = (self.writes + 1, Instant::now());
        }
        if let Change::Flush(db) = change {
            self.flush().await?;
            let ledger = &*self.planner.ledger;
            let is_flushed = move |key: &Key| db.is_none_or(|db| db == key.db) && ledger.owner(key) == Some(source);
            self.target.delete_where(&is_flushed).await?;
        }
        self.planner.apply(source, offset, change);
        Ok(())
    }

    fn skip_module(&mut self, module: &str) {
        if self.skipped_modules.insert(module.to_owned()) {
            self.job.notice(&snapshot::module_notice(module));
        }
    }

    async fn keeps_database(&mut self, db: u64) -> Result<bool, Error> {
        let is_kept = self.target.has_database(db).await?;
        if !is_kept && self.skipped_databases.insert(db) {
            self.job.notice(&format!("the target has no database {db}, so its keys are left out"));
        }
        Ok(is_kept)
    }

    async fn flush(&mut self) -> Result<(), Error> {
        let batch = std::mem::take(&mut self.planner.batch);
        let failures = self.target.apply(&batch.writes).await?;
        self.planner.now_ms = self.target.clock.now_ms();
        self.planner.settle(batch, failures)
    }

    async fn fetch_stale_keys(&mut self) -> Result<(), Error> {
        let started_at = Instant::now();
        if started_at < self.fetch_at {
            return Ok(());
        }
        let mut is_busy = true;
        while is_busy && started_at.elapsed() < FETCH_ROUND {
            is_busy = false;
            for source in 0..self.followers.len() {
                is_busy |= self.fetch_some(source).await?;
            }
        }
        self.fetch_at = self.fetch_at.max(Instant::now() + started_at.elapsed());
        Ok(())
    }

    /// Gives whether it got any.
    async fn fetch_some(&mut self, source: usize) -> Result<bool, Error> {
        let (follower, stale) = (&mut self.followers[source], &self.planner.stale[source]);
        let (Some(first), SourceState::Following { .. }) = (stale.first(), follower.state()) else { return Ok(false) };
        let keys: Vec<Key> = stale.iter().take(KEYS_PER_FETCH).filter(|key| key.db == first.db).cloned().collect();
        let fetched = match follower.fetch(&keys, self.target.profile()).await {
            Err(error) if error.is_transient() => {
                self.fetch_at = Instant::now() + PAUSE;
                return Ok(false);
            }
            fetched => fetched?,
        };
        fetched.into_iter().for_each(|fetched| self.planner.load_fetched(source, fetched));
        self.flush().await?;
        Ok(true)
    }

    fn is_done(&self) -> bool {
        let Some(requested_at) = self.job.requested_at.get() else { return false };
        let Some(quiet_at) = self.written_at.checked_add(self.job.quiet) else { return false };
        self.followers.iter().all(|follower| follower.is_complete_at(quiet_at.max(*requested_at)))
            && self.planner.stale.iter().all(BTreeSet::is_empty)
    }

    fn lag(&self) -> Lag {
        Lag {
            sources: self.followers.iter().map(Follower::lag).collect(),
            stale_keys: self.planner.stale.iter().map(BTreeSet::len).sum(),
            idle: self.written_at.elapsed(),
            writes: self.writes,
            clashing_keys: self.planner.ledger.clashes().len(),
            is_cutting_over: self.job.requested_at.get().is_some(),
        }
    }

    fn summary(&self, keys: u64) -> Imported {
        let sources: Vec<String> = self.followers.iter().map(|follower| follower.source.name.clone()).collect();
        let Planner { ledger, libraries, .. } = &self.planner;
        let clash = |(key, losers): (&Key, &BTreeSet<usize>)| Clash {
            database: key.db,
            key: key.name.escape_ascii().to_string(),
            kept_from: ledger.owner(key).map(|owner| sources[owner].clone()).unwrap_or_default(),
            left_on: losers.iter().map(|loser| sources[*loser].clone()).collect(),
        };
        let mut skipped_databases = BTreeMap::new();
        let counts =
            self.followers.iter().flat_map(|follower| &follower.probe).flat_map(|probe| &probe.keys_by_database);
        for (db, keys) in counts.filter(|(db, _)| self.skipped_databases.contains(db)) {
            *skipped_databases.entry(*db).or_default() += keys;
        }
        Imported {
            clashing_keys: ledger.clashes().iter().map(clash).collect(),
            clashing_libraries: libraries.clashes(),
            function_libraries: libraries.count(),
            writes: self.writes,
            evicted_keys: self.target.evicted_keys,
            sources,
            keys,
            skipped_databases,
        }
    }
}
