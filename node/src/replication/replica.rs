//! Our replicas, as their primary sees them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use slotwise_store::LockSet;

use super::Replication;
use crate::client::Handle;
use crate::holds::Milestone;
use crate::node::Node;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReplicaState {
    /// Being sent a snapshot, or loading it.
    Syncing,
    Online,
}

#[derive(Debug, Clone, Copy)]
pub struct Progress {
    pub state: ReplicaState,
    /// It has sent its first acknowledgement.
    pub has_loaded: bool,
    pub acknowledged: u64,
    /// How much of that is on its disk, if it has an append-only file.
    pub synced: Option<u64>,
    pub heard_at: Instant,
}

pub struct Replica {
    pub handle: Arc<Handle>,
    pub ip: String,
    pub port: u16,
    pub(super) progress: Mutex<Progress>,
}

impl Replica {
    pub fn progress(&self) -> Progress {
        *self.progress.lock()
    }

    pub fn is_at(&self, host: &str, port: u16) -> bool {
        self.ip.eq_ignore_ascii_case(host) && self.port == port
    }
}

impl Replication {
    pub fn replicas(&self) -> Vec<Arc<Replica>> {
        self.replicas.lock().clone()
    }

    pub fn has_online_replica(&self) -> bool {
        self.count_reached(0) > 0
    }

    /// How many online replicas have confirmed this offset.
    pub fn count_reached(&self, offset: u64) -> usize {
        self.count_online(|progress| progress.acknowledged >= offset)
    }

    /// How many online replicas have this offset on disk.
    pub fn count_synced(&self, offset: u64) -> usize {
        self.count_online(|progress| progress.synced.is_some_and(|synced| synced >= offset))
    }

    /// Whether every online replica has confirmed this offset.
    pub fn have_all_reached(&self, offset: u64) -> bool {
        self.count_online(|progress| progress.acknowledged < offset) == 0
    }

    /// How many online replicas have been heard from lately.
    pub fn count_keeping_up(&self, max_lag_seconds: u32) -> usize {
        self.count_online(|progress| progress.heard_at.elapsed().as_secs() <= max_lag_seconds.into())
    }

    fn count_online(&self, condition: impl Fn(&Progress) -> bool) -> usize {
        let replicas = self.replicas.lock();
        let all = replicas.iter().map(|replica| replica.progress());
        all.filter(|progress| progress.state == ReplicaState::Online && condition(progress)).count()
    }
}

impl Node {
    pub(super) fn note_acknowledgement(&self, replica: &Replica, acknowledged: u64, synced: Option<u64>) {
        let replicas = self.replication.replicas.lock();
        *replica.progress.lock() =
            Progress { state: ReplicaState::Online, has_loaded: true, acknowledged, synced, heard_at: Instant::now() };
        self.replication.acknowledged.notify_all();
        drop(replicas);
        self.release_replies();
    }

    /// Adds a command that concerns no key to the log, unless the offset has to stand still. The caller holds no
    /// slot lock.
    pub fn announce(&self, arguments: &[&[u8]]) {
        // Any one lock keeps a change of role, or the start of a pause, from passing unseen.
        let _lock = self.keyspace.lock(LockSet::slot(0));
        if self.may_write() {
            self.log.announce(arguments);
        }
    }

    /// Asks the replicas to confirm now, rather than within a second. Requests that overlap share one question.
    pub fn request_acknowledgements(&'static self) {
        static IS_REQUESTED: AtomicBool = AtomicBool::new(false);
        if !IS_REQUESTED.swap(true, SeqCst) {
            self.tasks.run(|node| {
                IS_REQUESTED.store(false, SeqCst);
                node.announce(&[b"REPLCONF", b"GETACK", b"*"]);
            });
        }
    }

    /// Blocks until every online replica has all that is in the log now, and so has the append-only file. Says whether
    /// they do.
    pub fn wait_for_replicas(&self, patience: Duration) -> bool {
        let (offset, deadline) = (self.log.offset(), Instant::now() + patience);
        let on_disk = Milestone { secured: self.aof.journal.end(), ..Milestone::default() };
        self.announce(&[b"REPLCONF", b"GETACK", b"*"]);
        while !self.replication.have_all_reached(offset) || !self.has_reached(on_disk) {
            if Instant::now() >= deadline {
                return false;
            }
            self.replication.acknowledged.wait_for(&mut self.replication.replicas.lock(), Duration::from_millis(2));
        }
        true
    }
}
