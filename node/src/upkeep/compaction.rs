//! Giving memory back after deletions have left the allocator's pages sparse.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use slotwise_store::{Allocation, CompactionCursor};

use crate::node::Node;
use crate::process;
use crate::stats::Stat;

const LOOK_INTERVAL: Duration = Duration::from_secs(1);

/// A round reads every key, so it needs at least this much to gain, and a quarter of what is in use.
const WORTHWHILE_BYTES: usize = 16 << 20;

pub(super) struct Compactor {
    round: Option<CompactionCursor>,
    used_at_start_bytes: usize,
    /// What the last round could not give back.
    settled_waste_bytes: usize,
    looked_at: Instant,
    used_at_last_look_bytes: usize,
}

impl Compactor {
    pub fn new() -> Self {
        process::allocate_without_cache();
        Self {
            round: None,
            used_at_start_bytes: 0,
            settled_waste_bytes: 0,
            looked_at: Instant::now(),
            used_at_last_look_bytes: 0,
        }
    }

    pub fn run(&mut self, node: &Node, until: Instant) {
        if self.round.is_none() && self.is_due() {
            (self.round, self.used_at_start_bytes) = (Some(CompactionCursor::default()), process::used_memory());
        }
        node.stats.is_compacting.store(self.round.is_some(), Relaxed);
        let must_move = |allocation: Allocation<'_>| {
            let is_sparse = process::is_on_sparse_page(allocation);
            node.stats.add(if is_sparse { Stat::CompactionHits } else { Stat::CompactionMisses }, 1);
            is_sparse
        };
        while let Some(cursor) = self.round.as_mut().filter(|_| Instant::now() < until) {
            let started = Instant::now();
            let is_complete = node.keyspace.lock(cursor.locks()).compact_where(cursor, must_move);
            node.stats.add(Stat::CompactionMicroseconds, started.elapsed().as_micros() as u64);
            if is_complete {
                process::return_memory_now();
                // What was deleted meanwhile may have left its holes behind the cursor.
                let deleted_bytes = self.used_at_start_bytes.saturating_sub(process::used_memory());
                (self.round, self.settled_waste_bytes) = (None, waste_bytes().saturating_sub(deleted_bytes));
            }
        }
    }

    fn is_due(&mut self) -> bool {
        if self.looked_at.elapsed() < LOOK_INTERVAL {
            return false;
        }
        self.looked_at = Instant::now();
        let used_bytes = process::used_memory();
        let freed_bytes = std::mem::replace(&mut self.used_at_last_look_bytes, used_bytes).saturating_sub(used_bytes);
        // In the middle of a mass deletion, a round would move entries that are about to go.
        if !self.is_worthwhile() || freed_bytes > used_bytes / 32 {
            return false;
        }
        // Pages that are wholly free need no round.
        process::return_memory_now();
        self.is_worthwhile()
    }

    fn is_worthwhile(&mut self) -> bool {
        let waste_bytes = waste_bytes();
        self.settled_waste_bytes = self.settled_waste_bytes.min(waste_bytes);
        waste_bytes - self.settled_waste_bytes > WORTHWHILE_BYTES.max(process::used_memory() / 4)
    }
}

fn waste_bytes() -> usize {
    process::resident_memory().saturating_sub(process::used_memory())
}
