//! Keeping under `maxmemory`: of a few keys drawn at random, the least valuable goes.

use std::time::{Duration, Instant};

use slotwise_config::EvictionPolicy::{self, *};
use slotwise_config::Settings;
use slotwise_store::{AccessClock, Entry, Expiry, LockSet};

use crate::client::{Client, ClientKind, Handle, Origin};
use crate::dispatch::{Change, Context, Executor};
use crate::node::Node;
use crate::process::used_memory;
use crate::stats::Stat;

/// The longest that eviction keeps everyone out. The rest is left to the next command, or to the upkeep thread.
const STEP: Duration = Duration::from_micros(500);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Memory {
    Enough,
    /// Over the limit, with more to evict.
    Freeing,
    Exhausted,
}

impl Memory {
    pub fn is_settled(self) -> bool {
        self != Self::Freeing
    }
}

/// Evicts if need be, and says whether commands that need memory may run. The caller holds no lock.
pub fn make_room(node: &'static Node, executor: &mut Executor) -> bool {
    evict(node, executor) != Memory::Exhausted
}

pub(super) fn evict(node: &'static Node, executor: &mut Executor) -> Memory {
    let limit = executor.settings().maxmemory as usize;
    let in_transit = || node.log.excess_bytes() + node.aof.journal.unwritten_bytes() as usize;
    let excess = || used_memory().saturating_sub(in_transit()).saturating_sub(limit);
    let is_replica = node.replication.is_replica();
    let follows_primary = is_replica && executor.settings().replica_ignore_maxmemory;
    if limit == 0 || used_memory() <= limit || follows_primary || excess() == 0 {
        return Memory::Enough;
    }
    if executor.settings().maxmemory_policy == NoEviction || executor.settings().import_mode {
        return Memory::Exhausted;
    }
    // What is being freed in the background may be all that is needed.
    if slotwise_store::pending_frees() > 0 {
        return Memory::Enough;
    }
    let (mut client, started) = (Client::internal(Origin::Client), Instant::now());
    let mut context = executor.lock_unless_busy(&mut client, LockSet::ALL);
    if context.is_locked_out {
        return Memory::Freeing;
    }
    let evicts_as_replica = is_replica && node.replication.is_replica() && !node.persistence.is_loading();
    if context.keys.expiry != Expiry::Remove && !evicts_as_replica {
        return Memory::Enough;
    }
    context.keys.expiry = Expiry::Ignore;
    let mut wanted = excess();
    while wanted > 0 {
        let Some(freed) = evict_one(&mut context) else { return Memory::Exhausted };
        wanted = wanted.saturating_sub(freed);
        if wanted > 0 && started.elapsed() > STEP {
            return Memory::Freeing;
        }
    }
    Memory::Enough
}

/// Closes the clients with the largest buffers until all fit in `maxmemory-clients`.
pub(super) fn evict_clients(node: &Node, settings: &Settings) {
    const LEAST_LIMIT_BYTES: u64 = 128 * 1024;
    let limit @ 1.. = settings.maxmemory_clients.bytes(settings.maxmemory) else { return };
    let usage = |handle: &Handle| {
        let profile = handle.profile.lock();
        (profile.kind == ClientKind::Normal && !profile.no_evict).then(|| profile.memory_usage() as u64)
    };
    let mut clients: Vec<_> =
        node.clients.all().into_iter().filter_map(|handle| Some((usage(&handle)?, handle))).collect();
    clients.sort_by_key(|(bytes, _)| *bytes);
    let mut total: u64 = clients.iter().map(|(bytes, _)| bytes).sum();
    while let Some((bytes, handle)) = clients.pop_if(|_| total > limit.max(LEAST_LIMIT_BYTES)) {
        tracing::info!("Evicting client {}, whose buffers take {bytes} bytes", handle.id);
        node.stats.add(Stat::EvictedClients, 1);
        handle.kill();
        total -= bytes;
    }
}

/// Returns about how many bytes that frees.
fn evict_one(context: &mut Context<'_>) -> Option<usize> {
    let (policy, clock, now_ms) = (context.settings.maxmemory_policy, context.access_clock(), context.keys.now_ms);
    let only_expiring = matches!(policy, VolatileLru | VolatileLfu | VolatileRandom | VolatileTtl);
    let samples = if matches!(policy, AllKeysRandom | VolatileRandom) { 1 } else { context.settings.maxmemory_samples };
    let candidates = context.keys.sample(samples as usize, only_expiring);
    let (db, entry) = candidates.min_by_key(|(_, entry)| worth(policy, clock, entry, now_ms))?;
    let (key, bytes) = (entry.key().to_vec(), entry.memory_usage(5));
    context.keys.db = db;
    context.keys.remove(&key);
    context.replicate_removal(db, &[&key]);
    context.notify_in(db, &key, Change::Evicted, "evicted");
    context.stats()[Stat::EvictedKeys].add(1);
    Some(bytes)
}

fn worth(policy: EvictionPolicy, clock: AccessClock, entry: &Entry, now_ms: i64) -> i64 {
    match policy {
        VolatileTtl => entry.expiry_ms().unwrap_or(i64::MAX),
        AllKeysLfu | VolatileLfu => clock.frequency(entry.access(), now_ms).into(),
        _ => -i64::from(AccessClock::idle_seconds(entry.access(), now_ms)),
    }
}
