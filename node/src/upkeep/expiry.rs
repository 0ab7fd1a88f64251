//! Removing expired keys that nobody asks for.

use std::time::Instant;

use slotwise_resp::key_slot;
use slotwise_store::{Expiry, LockSet, SweepCursor};

use crate::client::{Client, Origin};
use crate::dispatch::Executor;
use crate::node::Node;
use crate::stats::Stat;

pub(super) struct Sweeper {
    cursor: SweepCursor,
    client: Client,
}

impl Sweeper {
    pub fn new() -> Self {
        Self { cursor: SweepCursor::default(), client: Client::internal(Origin::Client) }
    }

    /// Sweeps until the round is complete or the time is up.
    pub fn run(&mut self, node: &Node, executor: &mut Executor, until: Instant) {
        let started = Instant::now();
        if node.replication.is_replica() {
            self.sweep_local_writes(node, executor, until);
        } else {
            node.local_writes.clear();
            self.sweep_all(executor, until);
        }
        node.log.flush();
        node.stats.add(Stat::SweepMicroseconds, started.elapsed().as_micros() as u64);
        node.stats.add(Stat::SweepsCutShort, u64::from(Instant::now() >= until));
    }

    fn sweep_all(&mut self, executor: &mut Executor, until: Instant) {
        while Instant::now() < until {
            let mut context = executor.lock(&mut self.client, self.cursor.locks());
            if context.keys.expiry != Expiry::Remove || context.keys.sweep(&mut self.cursor) {
                break;
            }
        }
    }

    fn sweep_local_writes(&mut self, node: &Node, executor: &mut Executor, until: Instant) {
        while Instant::now() < until && !node.pause.stops_writes() && !node.persistence.is_loading() {
            let Some((db, key)) = node.local_writes.take_due(executor.now_ms()) else { break };
            let mut context = executor.lock(&mut self.client, LockSet::slot(key_slot(&key)));
            context.keys.db = db;
            if let Some(due_ms) = context.keys.sweep_key(&key) {
                node.local_writes.schedule((db, key), due_ms);
            }
        }
    }
}
