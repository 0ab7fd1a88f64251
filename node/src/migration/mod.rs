//! Atomic slot migration.
//!
//! **Guarantee.** Clients are served by the source until one moment, and by the target after it, with every write.
//! If anything fails before that moment, the source still has the slots and the target discards what it received.
//!
//! **Method.** The source sends a snapshot of the slots as commands, then the commands that have changed them since,
//! until little is left. The target runs them on hidden slots, and its log takes them to its replicas. The source
//! then hides the slots itself, which makes their clients wait, sends the rest and offers the slots. Once its replicas
//! have confirmed everything, the target has the voters move the slots. The source learns of that, redirects the
//! waiting clients and deletes its keys. Both sides' replicas see the slots as hidden throughout the hand-over, so
//! whichever is elected shows or deletes the keys by what the voters have decided.
//!
//! **Limits.** The slots stay paused until the voters have decided. A mixed cluster has no such vote: the target takes an
//! epoch unasked, and if its answer is lost the source waits for two node timeouts at most. A manual failover or a
//! shutdown waits for a hand-over, and cancels a transfer.

mod connections;
mod export;
mod import;
mod job;
mod offer;
mod parts;
mod purge;
mod visibility;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

pub use export::start_export;
pub use import::serve_import;
pub use job::{Direction, Job};
use parking_lot::Mutex;
use slotwise_cluster::SlotSet;
use slotwise_config::Settings;
pub use visibility::{Visibility, parse_slot_ranges, slot_ranges_text};

use crate::node::Node;

/// The two words in a transfer that are no commands. The target confirms the first, and claims on the second.
const CHECKPOINT: &str = "slotwise.checkpoint";
const OFFER: &str = "slotwise.offer";

/// Marks an offer that has a ballot in place of an epoch.
const VOTED: &str = "voted";

/// How often a migration's thread looks at what the cluster engine has decided.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Default)]
pub struct Migrations {
    /// Newest first.
    jobs: Mutex<VecDeque<Arc<Job>>>,
    /// The slots that our replicas also know to be hidden.
    hidden: Mutex<SlotSet>,
    /// On a replica, slots with keys that the shard has lost, and of which the primary has yet to say anything.
    lost: Mutex<SlotSet>,
    purge: Mutex<purge::Queue>,
    pub connections: connections::Connections,
    pub holds: DebugHolds,
}

/// Where `DEBUG SLOTMIGRATION` stops the moves that leave this node.
#[derive(Default)]
pub struct DebugHolds {
    pub before_pause: AtomicBool,
    /// The slots are paused by then.
    pub before_offer: AtomicBool,
}

impl Migrations {
    pub fn jobs(&self) -> Vec<Arc<Job>> {
        self.jobs.lock().iter().cloned().collect()
    }

    /// Adds all the jobs or, if a slot is already moving, none. The error is that slot.
    pub fn add(&self, new: &[Arc<Job>], settings: &Settings) -> Result<(), u16> {
        self.trim(settings.cluster_slot_migration_log_max_len);
        let mut jobs = self.jobs.lock();
        for running in jobs.iter().filter(|job| !job.is_finished()) {
            new.iter()
                .flat_map(|job| job.slots.iter())
                .find(|slot| running.slots.contains(*slot))
                .map_or(Ok(()), Err)?;
        }
        new.iter().for_each(|job| jobs.push_front(Arc::clone(job)));
        Ok(())
    }

    /// Forgets the oldest finished jobs, until there are no more jobs than this.
    pub fn trim(&self, kept: u64) {
        let mut jobs = self.jobs.lock();
        while jobs.len() as u64 > kept
            && let Some(oldest) = jobs.iter().rposition(|job| job.is_finished())
        {
            jobs.remove(oldest);
        }
    }

    /// Fails every job that has not reached its hand-over.
    pub fn cancel_all(&self, reason: &str) {
        self.jobs().iter().for_each(|job| job.interrupt(job::Stage::Failed, reason));
    }

    /// The same, for a primary that is being replaced.
    pub fn cancel_for_failover(&self) {
        for job in self.jobs() {
            let reason = match job.direction {
                Direction::Import => "A failover occurred during slot import",
                Direction::Export => "Slots are no longer owned by myself: a failover occurred",
            };
            job.interrupt(job::Stage::Failed, reason);
        }
    }

    /// Whether an unfinished job moves this slot.
    pub fn is_moving(&self, slot: u16) -> bool {
        self.jobs.lock().iter().any(|job| !job.is_finished() && job.slots.contains(slot))
    }
}

impl Node {
    /// Call with writes paused. Ends all migrations, and says whether the log had come to rest by the deadline.
    pub fn settle_migrations(&self, deadline: Instant, reason: &str) -> bool {
        self.wait_for_running_commands();
        self.migrations.cancel_all(reason);
        let is_handing_over = || self.migrations.jobs().iter().any(|job| job.stage() == job::Stage::HandingOver);
        while is_handing_over() {
            if Instant::now() >= deadline {
                return false;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        self.wait_for_running_commands();
        true
    }
}
