//! What a node does unasked, ten times a second.

mod compaction;
mod eviction;
mod expiry;
mod local_writes;

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

pub use eviction::make_room;
pub use local_writes::LocalWrites;

use crate::dispatch::Executor;
use crate::node::Node;
use crate::{persistence, process};

pub const TICK: Duration = Duration::from_millis(100);

pub fn start(node: &'static Node) -> io::Result<()> {
    // Pauses must end on time even while a slow command holds the locks that the rest waits for.
    process::spawn("timer", move || {
        loop {
            std::thread::sleep(if node.pause.stops_writes() { TICK / 50 } else { TICK / 2 });
            node.end_expired_pauses();
        }
    })?;
    process::spawn("compaction", move || {
        let mut compactor = compaction::Compactor::new();
        loop {
            std::thread::sleep(TICK);
            compactor.run(node, Instant::now() + TICK / 4);
        }
    })?;
    process::spawn("upkeep", move || run(node))
}

fn run(node: &'static Node) -> ! {
    let (mut executor, mut sweeper) = (Executor::new(node), expiry::Sweeper::new());
    let mut pinged_at = Instant::now();
    let mut measured_at = Instant::now();
    loop {
        let started = Instant::now();
        executor.refresh();
        if !node.is_sweep_stopped.load(Relaxed) {
            sweeper.run(node, &mut executor, started + TICK / 4);
        }
        while !eviction::evict(node, &mut executor).is_settled() && started.elapsed() < TICK / 2 {}
        executor.serve_waiters();
        eviction::evict_clients(node, executor.settings());
        node.migrations.connections.close_idle();
        node.end_misplaced_subscriptions();
        node.probe_replicas();
        persistence::save_if_due(node);
        persistence::aof::rewrite_if_due(node);
        // A cluster lists a replica once its offset is above 0, and must not wait a whole period for that.
        let is_unlisted = node.cluster.is_some() && node.log.offset() == 0 && node.replication.has_online_replica();
        if is_unlisted || pinged_at.elapsed().as_secs() >= executor.settings().repl_ping_replica_period.into() {
            pinged_at = started;
            if !node.replication.replicas().is_empty() {
                node.announce(&[b"PING"]);
            }
        }
        node.stats.peak_memory_bytes.fetch_max(process::used_memory() as u64, Relaxed);
        node.stats.sample_rates();
        if measured_at.elapsed() >= Duration::from_secs(1) {
            measured_at = started;
            node.clients.measure_buffers();
        }
        std::thread::sleep(TICK.saturating_sub(started.elapsed()));
    }
}
