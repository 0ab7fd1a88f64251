//! What the operator does about a node that has lost its volume, and what its user does about a shard that has lost data.

use slotwise_cluster::{FailoverMode, Member, NodeId, Terms, Topology};

use crate::host::Host;
use crate::world::World;

pub struct Replacement {
    host: usize,
    old: NodeId,
    /// Another node of its shard.
    mate: usize,
}

impl World {
    /// A new node takes its place. One at a time, and only if the other voters are enough.
    pub fn replace(&mut self, host: usize) {
        let shard = self.engine(host).topology().myself.shard;
        let is_mate = |other: &usize| {
            *other != host && self.is_up(*other) && self.engine(*other).topology().myself.shard == shard
        };
        let can_spare_one = |view: &Topology| {
            let (voters, is_there) = (view.voters(), |id| self.hosts.iter().any(|host| host.id == id));
            voters.current.len() > 2 && voters.outgoing.is_empty() && voters.iter().all(is_there)
        };
        let Some(mate) = (0..self.hosts.len()).find(is_mate) else { return };
        if self.replacement.is_none() && self.views().all(can_spare_one) {
            self.crash(host);
            let (ip, old) = (self.fresh_ip(), &self.hosts[host]);
            self.replacement = Some(Replacement { host, old: old.id, mate });
            let new = Host::new(ip, old.settings.clone(), &mut self.rng);
            self.hosts[host] = Host { life: old.life, history: old.history, ..new };
            self.start(host);
        }
    }

    pub fn is_newcomer(&self, host: usize) -> bool {
        self.replacement.as_ref().is_some_and(|replacement| replacement.host == host)
    }

    /// Promotion first, then `FORGET`, and the new node joins.
    pub fn operate(&mut self) {
        let Some(Replacement { host, old, mate }) = self.replacement else { return };
        if !self.hosts.iter().all(|host| host.is_running(self.now_ms)) {
            return;
        }
        // Without slots, a shard does not fail over by itself.
        let is_idle = |primary: &Member| primary.id == old && primary.slots.is_empty();
        let heir = (0..self.hosts.len()).find(|host| self.engine(*host).topology().my_primary().is_some_and(is_idle));
        if let Some(heir) = heir.filter(|_| self.rng.u8(..8) == 0) {
            _ = self.act(heir, |engine| engine.failover(FailoverMode::Force));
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
        let knows = |host, id| self.engine(host).topology().member(id).is_some();
        let stranger = (0..self.hosts.len()).find(|other| !knows(*other, self.hosts[host].id));
        if let Some(other) = stranger.or((!knows(host, leader)).then_some(mate)) {
            self.meet(host, other);
        } else if self.act(host, |engine| engine.replicate(leader, false)).is_ok() {
            self.replacement = None;
        }
    }

    /// Has some node take over where no fit one is left. Says whether there was such a shard.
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
        // An heir may have been elected already, and the others not know it yet.
        let stamps = || self.views().filter_map(|view| Some(view.ledger.decided.as_ref()?.stamp));
        let is_settled = stamps().min() == stamps().max();
        let Some(replica) = self.hosts.iter().position(is_stranded).filter(|_| is_settled) else { return false };
        let primary = self.hosts[replica].upstream.and_then(|it| self.hosts.iter().position(|host| host.id == it.id));
        let chosen = primary.filter(|_| self.rng.bool()).unwrap_or(replica);
        _ = self.take_over(chosen);
        true
    }
}
