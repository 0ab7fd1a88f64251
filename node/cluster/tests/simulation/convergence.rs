//! What a cluster must come to, once the faults have ended.

use slotwise_cluster::{Engine, Health, Terms, Topology};

use crate::host::Host;
use crate::world::World;

impl World {
    pub fn converge(&mut self) {
        self.poll_until("convergence", if self.is_large() { 200 } else { 10 }, |world| world.has_converged());
    }

    /// Whether every live node is healthy, is seen by all the others as it sees itself, and has its place in the charter.
    pub fn has_converged(&self) -> bool {
        let is_settled = |host: &Host| {
            let is_fed = self.now_ms >= host.loaded_ms && (host.upstream.is_none() || host.source.is_some());
            let is_in_sync = |engine: &Engine| match engine.terms() {
                Terms::Following { is_behind, .. } => !is_behind,
                _ => true,
            };
            host.engine
                .as_ref()
                .is_none_or(|it| it.health() == Health::Ok && is_fed && is_in_sync(it) && !host.is_paused)
        };
        let is_seen = |view: &Topology, other: &Topology| {
            let actual = &other.myself;
            let is_distinct = view.myself.id == actual.id
                || !view.myself.is_primary()
                || view.myself.config_epoch != actual.config_epoch;
            view.member(actual.id).is_some_and(|seen| {
                let is_current = !actual.is_primary() || seen.config_epoch == actual.config_epoch && is_distinct;
                seen.is_alive()
                    && is_current
                    && (seen.role, seen.shard, &seen.slots) == (actual.role, actual.shard, &actual.slots)
            })
        };
        let is_recorded = |view: &Topology| {
            let (ledger, leader, voters) = (&view.ledger, view.my_leader(), view.voters());
            let entry = ledger.entry(leader.id).filter(|entry| entry.slots == leader.slots);
            let is_seated = voters.contains(view.myself.id) || voters.current.len() == self.max_voters;
            let is_final = ledger.pending.is_none() && voters.outgoing.is_empty();
            leader.slots.is_empty() || entry.is_some() && is_final && is_seated
        };
        self.hosts.iter().all(is_settled)
            && (self.is_mixed() || self.views().all(is_recorded))
            && self.views().all(|view| self.views().all(|other| is_seen(view, other)))
    }
}
