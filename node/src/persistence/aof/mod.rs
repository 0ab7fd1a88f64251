//! The append-only file: a base, which is a snapshot, and increments, which hold the writes since.
//!
//! **Guarantee.** After any crash the files that the manifest lists give the data as it was at one moment, between two
//! transactions. That moment includes the journal up to `written` if only the process died, and up to `synced` if the
//! machine did. Replies wait for one of the two marks.
//!
//! **Method.** The log copies its writes into the [`Journal`]. One thread takes them from there, and alone changes the
//! increments and the manifest. Another calls fsync, and a third writes a base during a rewrite, so no command ever
//! waits for the disk. When the files stop describing the data, because a full sync has replaced it or an fsync has
//! failed, the journal is *detached*: the old files stay as they are, and both marks stand still, until one new
//! manifest brings in a new base together with its increment.
//!
//! **Limits.** After `appendonly` is switched on live, nothing is promised until the first base is in place.

mod folder;
mod increment;
mod journal;
mod notes;
mod recovery;
mod replay;
mod rewrite;
mod syncer;
mod writer;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

pub use journal::Journal;
pub use notes::Place;
use parking_lot::Mutex;
pub use recovery::{exists, load_at_start, reload};
pub use rewrite::{rewrite_if_due, start_rewrite};
use slotwise_config::{Durability, Settings, SyncPolicy};
use tracing::{error, info, warn};

use self::syncer::Syncer;
use crate::node::Node;

/// Writes are held while more than this waits in memory.
const MAX_UNWRITTEN_BYTES: u64 = 32 << 20;

const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// How long a flush waits for a disk that is failing.
const FAILING_DISK_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Default)]
pub struct AofStatus {
    pub rewriting_since: Option<Instant>,
    pub is_rewrite_scheduled: bool,
    /// How many rewrites have begun.
    pub rewrites: u64,
    /// How many have failed since the last that did not.
    pub failed_rewrites: u32,
    /// When the last one ended, and how long it took.
    pub last_rewrite: Option<(Instant, Duration)>,
    /// The size of all files after the last rewrite, or at the start.
    pub base_bytes: u64,
    /// Why the disk takes no more writes.
    failure: Option<String>,
}

#[derive(Default)]
pub struct Aof {
    pub journal: Arc<Journal>,
    pub syncer: Syncer,
    /// The size of all files.
    pub size_bytes: AtomicU64,
    /// How often writes had to be held for the disk.
    pub delays: AtomicU64,
    /// `DEBUG AOF-FLUSH-SLEEP`.
    pub write_delay_us: AtomicU64,
    is_on: AtomicBool,
    /// Whether replies wait for the marks.
    is_promised: AtomicBool,
    syncs_always: AtomicBool,
    has_failed: AtomicBool,
    is_holding_writes: AtomicBool,
    /// The writer is waiting to try a failed write again.
    is_writer_stuck: AtomicBool,
    written: AtomicU64,
    synced: AtomicU64,
    /// Also held while `is_on` changes, and taken before the journal's lock.
    status: Mutex<AofStatus>,
}

impl Aof {
    pub fn new(settings: &Settings) -> Self {
        let aof = Self::default();
        aof.apply_settings(settings);
        aof.is_promised.store(settings.appendonly, SeqCst);
        aof
    }

    fn apply_settings(&self, settings: &Settings) {
        let policy = if settings.durability == Durability::Sync { SyncPolicy::Always } else { settings.appendfsync };
        self.syncs_always.store(policy == SyncPolicy::Always, SeqCst);
        self.syncer.set_policy(policy);
        let mut status = self.status.lock();
        if self.is_on.swap(settings.appendonly, SeqCst) != settings.appendonly {
            self.is_promised.store(false, SeqCst);
            self.has_failed.store(false, SeqCst);
            (status.failure, status.failed_rewrites, status.is_rewrite_scheduled) = (None, 0, false);
            self.journal.detach();
        }
    }

    pub fn status(&self) -> AofStatus {
        self.status.lock().clone()
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(SeqCst)
    }

    #[inline]
    pub fn is_promised(&self) -> bool {
        self.is_promised.load(SeqCst)
    }

    pub fn syncs_always(&self) -> bool {
        self.syncs_always.load(SeqCst)
    }

    /// Whether the journal up to here is as safe as `appendfsync` wants it before a reply.
    pub fn has_secured(&self, end: u64) -> bool {
        let mark = if self.syncs_always() { &self.synced } else { &self.written };
        !self.is_promised() || mark.load(SeqCst) >= end
    }

    /// Whether the journal up to here, and the base under it, would survive a power cut.
    pub fn has_synced(&self, end: u64) -> bool {
        self.is_on() && self.synced.load(SeqCst) >= end.max(self.journal.origin())
    }

    /// Whether it is on, and waits for a rewrite to begin.
    pub fn needs_base(&self) -> bool {
        self.is_on() && !self.journal.is_kept()
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed.load(SeqCst)
    }

    /// Why writes are refused, if they are.
    #[inline]
    pub fn refusal(&self) -> Option<String> {
        if self.is_promised() && self.has_failed() { self.status.lock().failure.clone() } else { None }
    }

    /// Whether writes must wait for the disk. Waiting connections are woken when it has moved on.
    #[inline]
    pub fn is_behind(&self) -> bool {
        self.is_on() && self.check_lag()
    }

    /// Whether the journal holds as much memory as it may.
    pub fn is_full(&self) -> bool {
        self.journal.unwritten_bytes() > MAX_UNWRITTEN_BYTES
    }

    /// For a replica that must go on without its disk: drops the journal, and leaves it to a later base.
    pub fn shed_if_failing(&self) {
        if self.has_failed() && self.journal.is_kept() {
            self.journal.detach();
        }
    }

    fn check_lag(&self) -> bool {
        let is_overdue = self.syncer.is_overdue();
        let is_behind = is_overdue || self.is_full();
        if is_behind && !self.is_holding_writes.swap(true, SeqCst) {
            self.delays.fetch_add(1, SeqCst);
            if is_overdue {
                warn!("An fsync of the append-only file is taking too long, so writes wait for it");
            }
        }
        is_behind
    }

    /// Blocks until all that is in the journal now is synced, whatever the policy.
    fn flush(&self, gives_up: impl Fn() -> bool) -> io::Result<()> {
        let (end, started) = (self.journal.end(), Instant::now());
        self.syncer.demand(end);
        self.journal.wake_writer();
        while self.is_on() && !self.has_synced(end) {
            if gives_up() || (self.has_failed() && started.elapsed() > FAILING_DISK_PATIENCE) {
                let cause = self.status().failure.unwrap_or_else(|| "the disk has not answered".into());
                return Err(io::Error::other(format!("the append-only file lacks the latest writes: {cause}")));
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }
}

impl Node {
    pub fn apply_aof_settings(&self, settings: &Settings) {
        self.aof.apply_settings(settings);
        self.release_replies();
        self.clients.wake_waiting();
    }

    /// Leaves the file whole and synced, and knowing where the log stands. Writes must be paused.
    pub fn settle_aof(&self, gives_up: impl Fn() -> bool) -> io::Result<()> {
        if !self.aof.is_on() || self.persistence.is_loading() {
            return Ok(());
        }
        self.wait_for_running_commands();
        self.log.note_position();
        self.aof.flush(gives_up)
    }

    fn aof_failed(&self, cause: &io::Error) {
        let mut status = self.aof.status.lock();
        if self.aof.is_on() && status.failure.replace(cause.to_string()).is_none() {
            error!("Error writing to the AOF file, so no write is accepted until it is solved: {cause}");
            self.aof.has_failed.store(true, SeqCst);
            self.clients.wake_waiting();
        }
    }

    fn aof_recovered(&self) {
        if self.aof.has_failed() {
            let mut status = self.aof.status.lock();
            status.failure = None;
            self.aof.has_failed.store(false, SeqCst);
            info!("The AOF file can be written again");
        }
    }

    /// Tells those who wait that the disk has moved on.
    fn aof_advanced(&self) {
        self.release_replies();
        if !self.aof.syncer.is_overdue() && self.aof.is_holding_writes.swap(false, SeqCst) {
            self.clients.wake_waiting();
        }
    }
}
