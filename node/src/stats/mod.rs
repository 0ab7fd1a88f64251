//! Counters. Each thread that runs commands has a shard that it alone writes, so counting takes no atomic update.

mod rates;

use std::collections::BTreeMap;
use std::ops::{Deref, Index};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;

use self::rates::Rates;
use crate::diagnostics::histogram::{self, BUCKETS, Histogram};

/// Scripts can make error codes up.
const MAX_ERROR_CODES: usize = 128;

#[derive(Debug, Clone, Copy)]
pub enum Stat {
    Connections,
    RejectedConnections,
    Commands,
    ErrorReplies,
    InputBytes,
    OutputBytes,
    Reads,
    Writes,
    Hits,
    Misses,
    ExpiredKeys,
    ExpiredFields,
    EvictedKeys,
    EvictedClients,
    EvictedScripts,
    QueryLimitDisconnections,
    OutputLimitDisconnections,
    DeniedLogins,
    DeniedCommands,
    DeniedKeys,
    DeniedChannels,
    DeniedDatabases,
    SweepMicroseconds,
    SweepsCutShort,
    /// Allocations that compaction has moved, and those that it has left.
    CompactionHits,
    CompactionMisses,
    CompactionMicroseconds,
    FullSyncs,
    PartialSyncs,
    RefusedPartialSyncs,
    ReplicationInputBytes,
    ReplicationOutputBytes,
    /// Commands from the primary that failed here.
    UnexpectedErrors,
}

const STATS: usize = Stat::UnexpectedErrors as usize + 1;

/// One for each [`Stat`].
#[derive(Debug)]
struct Counters<T>([T; STATS]);

impl<T: Default> Default for Counters<T> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| T::default()))
    }
}

#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// For the shard's own thread.
    #[inline]
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    fn reset(&self) {
        self.0.store(0, Relaxed);
    }
}

#[derive(Debug, Default)]
pub struct CommandCounters {
    pub calls: Counter,
    pub duration_us: Counter,
    /// Refused before they ran.
    pub rejected: Counter,
    pub failed: Counter,
    durations: OnceLock<Box<[Counter; BUCKETS]>>,
}

impl CommandCounters {
    #[inline]
    pub fn count_duration(&self, duration_us: u64) {
        let buckets = self.durations.get_or_init(|| Box::new(std::array::from_fn(|_| Counter::default())));
        buckets[histogram::bucket_of(duration_us)].add(1);
    }

    fn buckets(&self) -> impl Iterator<Item = &Counter> {
        self.durations.get().into_iter().flat_map(|buckets| buckets.iter())
    }

    fn all(&self) -> [&Counter; 4] {
        [&self.calls, &self.duration_us, &self.rejected, &self.failed]
    }
}

#[derive(Debug)]
#[repr(align(128))]
pub struct Shard {
    general: Counters<Counter>,
    /// Changes to the data. Saves depend on it, so it is never reset.
    pub changes: Counter,
    pub commands: Box<[CommandCounters]>,
}

impl Index<Stat> for Shard {
    type Output = Counter;

    #[inline]
    fn index(&self, stat: Stat) -> &Counter {
        &self.general.0[stat as usize]
    }
}

/// A shard, which passes to another thread when this is dropped.
pub struct ShardLease(Arc<Shard>);

impl Deref for ShardLease {
    type Target = Shard;

    #[inline]
    fn deref(&self) -> &Shard {
        &self.0
    }
}

#[derive(Default)]
pub struct Stats {
    command_count: usize,
    shards: Mutex<Vec<Arc<Shard>>>,
    /// For threads that count too seldom to have a shard.
    shared: Counters<AtomicU64>,
    errors: Mutex<BTreeMap<Vec<u8>, u64>>,
    rates: Mutex<Rates>,
    pub is_compacting: AtomicBool,
    pub peak_memory_bytes: AtomicU64,
    pub startup_memory_bytes: u64,
}

impl Stats {
    pub fn new(command_count: usize) -> Self {
        Self { command_count, startup_memory_bytes: crate::process::used_memory() as u64, ..Self::default() }
    }

    pub fn lease(&self) -> ShardLease {
        let mut shards = self.shards.lock();
        if let Some(free) = shards.iter().find(|shard| Arc::strong_count(shard) == 1) {
            return ShardLease(Arc::clone(free));
        }
        let commands = std::iter::repeat_with(Default::default).take(self.command_count).collect();
        let shard = Arc::new(Shard { general: Default::default(), changes: Counter::default(), commands });
        shards.push(Arc::clone(&shard));
        ShardLease(shard)
    }

    pub fn add(&self, stat: Stat, amount: u64) {
        self.shared.0[stat as usize].fetch_add(amount, Relaxed);
    }

    pub fn get(&self, stat: Stat) -> u64 {
        self.shared.0[stat as usize].load(Relaxed) + self.sum(|shard| &shard[stat])
    }

    pub fn sample_rates(&self) {
        let total = |stat: usize| self.shared.0[stat].load(Relaxed) + self.sum(|shard| &shard.general.0[stat]);
        self.rates.lock().record(Instant::now(), std::array::from_fn(total));
    }

    pub fn per_second(&self, stat: Stat) -> f64 {
        self.rates.lock().per_second(stat)
    }

    fn sum(&self, counter: impl Fn(&Shard) -> &Counter) -> u64 {
        self.shards.lock().iter().map(|shard| counter(shard).get()).sum()
    }

    /// A command's calls, microseconds, rejections and failures.
    pub fn of_command(&self, number: usize) -> [u64; 4] {
        std::array::from_fn(|index| self.sum(|shard| shard.commands[number].all()[index]))
    }

    pub fn durations_of_command(&self, number: usize) -> Histogram {
        let mut histogram = Histogram([0; BUCKETS]);
        for shard in self.shards.lock().iter() {
            histogram.0.iter_mut().zip(shard.commands[number].buckets()).for_each(|(sum, count)| *sum += count.get());
        }
        histogram
    }

    pub fn changes(&self) -> u64 {
        self.sum(|shard| &shard.changes)
    }

    /// Counts an error reply under its first word.
    pub fn count_error(&self, text: impl AsRef<[u8]>) {
        self.add(Stat::ErrorReplies, 1);
        let code = text
            .as_ref()
            .split(|byte| b" \r\n".contains(byte))
            .next()
            .filter(|code| code.len() <= 32)
            .unwrap_or(b"ERR");
        // These would upset the format of `INFO`.
        let code: Vec<u8> = code.iter().map(|byte| if b"#:".contains(byte) { b'_' } else { *byte }).collect();
        let mut errors = self.errors.lock();
        if errors.len() < MAX_ERROR_CODES || errors.contains_key(&code) {
            *errors.entry(code).or_default() += 1;
        }
    }

    pub fn errors(&self) -> BTreeMap<Vec<u8>, u64> {
        self.errors.lock().clone()
    }

    pub fn reset(&self) {
        self.errors.lock().clear();
        *self.rates.lock() = Rates::default();
        slotwise_store::forget_finished_frees();
        self.shared.0.iter().chain([&self.peak_memory_bytes]).for_each(|counter| counter.store(0, Relaxed));
        for shard in self.shards.lock().iter() {
            let commands =
                shard.commands.iter().flat_map(|counters| counters.all().into_iter().chain(counters.buckets()));
            commands.chain(&shard.general.0).for_each(Counter::reset);
        }
    }
}
