//! Replica migration: a shard with replicas to spare gives one to a primary that has lost all of its own.

use std::collections::BTreeMap;

use tracing::info;

use super::{Engine, Health};
use crate::{Member, NodeId};

/// After a failover, the shard's other nodes need a moment to follow the new primary.
const ORPHAN_DELAY_MS: u64 = 5000;

/// The shards that have been seen with a replica, and when one last worked.
pub(super) type Orphans = BTreeMap<NodeId, u64>;

impl Engine {
    pub(super) fn adopt_orphan(&mut self) {
        let topology = &self.topology;
        if !self.settings.allows_replica_migration || self.settings.is_sync || topology.myself.is_primary() {
            return self.orphans.clear();
        }
        let serving = || topology.members().filter(|member| !member.slots.is_empty());
        let mut working: BTreeMap<NodeId, Vec<NodeId>> = serving().map(|primary| (primary.id, Vec::new())).collect();
        for replica in topology.members().filter(|member| member.is_alive()) {
            replica.primary().and_then(|id| working.get_mut(&id)).into_iter().for_each(|all| all.push(replica.id));
        }
        let last_protected_ms = |primary: &Member| match working[&primary.id].is_empty() {
            true => self.orphans.get(&primary.shard).copied(),
            false => Some(self.now_ms),
        };
        self.orphans = serving().filter_map(|primary| Some((primary.shard, last_protected_ms(primary)?))).collect();

        // Every replica makes the same choice, so only one moves.
        let most = working.values().map(Vec::len).max().filter(|most| *most > self.settings.migration_barrier.max(1));
        let mover = working.values().filter(|replicas| Some(replicas.len()) == most).flatten().min();
        let is_orphan =
            |shard| self.orphans.get(&shard).is_some_and(|last_ms| self.elapsed_ms(*last_ms) > ORPHAN_DELAY_MS);
        let orphan = serving().find(|primary| primary.is_alive() && is_orphan(primary.shard)).map(|it| it.id);
        // What is pending might be this node's own election.
        let is_calm = self.health() == Health::Ok && !self.has_open_proposal();
        if let Some(orphan) = orphan.filter(|_| mover == Some(&topology.myself.id) && is_calm) {
            info!("Migrating to orphaned primary {orphan}");
            self.follow(orphan, false);
        }
    }
}
