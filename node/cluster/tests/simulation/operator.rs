//! What the operator does about a node that has lost its volume, and what its user does about a shard that has lost data.

use slotwise_cluster::{FailoverMode, NodeId, Terms, Topology};

use crate::host::Host;
use crate::world::World;

pub struct Replacement {
    host: usize,
    old: NodeId,
    /// Another node of its shard.
    mate: usize,
}

impl World {
    /// A new node takes its place. One at a time, and only in a cluster whose every node votes.
    pub fn replace(&mut self, host: usize) {
        let shard = self.engine(host).topology().myself.shard;
        let is_mate = |other: &usize| {
            *other != host && self.is_up(*other) && self.engine(*other).topology().myself.shard == shard
        };
        let all_vote =
            |view: &Topology| view.voters().current.len() == self.hosts.len() && view.voters().outgoing.is_empty();
        let Some(mate) = (0..self.hosts.len()).find(is_mate) else { return };
        if self.replacement.is_none() && self.views().all(all_vote) {
            self.crash(host);
            let (ip, old) = (self.fresh_ip(), &self.hosts[host]);
            self.replacement = Some(Replacement { host, old: old.id, mate });
            let new = Host::new(ip, old.settings.clone(), &mut self.rng);
            self.hosts[host] = Host { life: old.life, history: old.history, ..new };
            self.start(host);
        }
    }

    /// Promotion first, then `FORGET`, and the new node joins.
    pub fn operate(&mut self) {
        let Some(Replacement { host, old, mate }) = self.replacement else { return };
        if !self.hosts.iter().all(|host| host.is_running(self.now_ms)) {
            return;
        }
        let stamp = self.engine(mate).topology().ledger.decided_stamp();
        let is_needed = |view: &Topology| {
            let is_settled =
                view.ledger.pending.is_none() && (view.peers.is_empty() || view.ledger.decided_stamp() == stamp);
            !is_settled || view.myself.primary() == Some(old) || view.member(old).is_some_and(|it| !it.slots.is_empty())
        };
        if self.views().any(|view| view.member(old).is_some()) {
            if !self.views().any(is_needed) {
                (0..self.hosts.len()).for_each(|host| _ = self.act(host, |engine| engine.forget(old)));
            }
            return;
        }
        let leader = self.engine(mate).topology().my_leader().id;
        if self.engine(host).topology().member(leader).is_none() {
            self.meet(host, mate);
        } else if self.act(host, |engine| engine.replicate(leader, false)).is_ok() {
            self.replacement = None;
        }
    }

    /// Has a replica take over where no fit one is left. Says whether there was such a shard.
    pub fn accept_losses(&mut self) -> bool {
        let is_fit = |host: &Host| match host.gate.terms() {
            Terms::Following { is_behind, .. } => !is_behind,
            _ => host.data.is_copy,
        };
        let is_stranded = |replica: &Host| {
            let Some(primary) = replica.upstream.map(|upstream| upstream.id) else { return false };
            let has_lost =
                |it: &Host| matches!(it.gate.terms(), Terms::Refusing(reason) if reason.contains("has lost"));
            let mut siblings = self.hosts.iter().filter(|it| it.upstream.is_some_and(|it| it.id == primary));
            self.hosts.iter().find(|host| host.id == primary).is_none_or(has_lost) && !siblings.any(is_fit)
        };
        let Some(replica) = self.hosts.iter().position(is_stranded) else { return false };
        _ = self.act(replica, |engine| engine.failover(FailoverMode::Takeover));
        true
    }
}
