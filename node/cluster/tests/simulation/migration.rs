//! The two sides of an atomic migration, each going on by itself as the node's threads do.

use slotwise_cluster::{Engine, Offer, Passage, Ticket};

use crate::data::{Version, slot_of, slots_around};
use crate::flaws::Flaw;
use crate::world::World;

pub struct Export {
    host: usize,
    life: u32,
    key: usize,
    ballot: u64,
    withdraw_ms: u64,
}

pub struct Import {
    host: usize,
    life: u32,
    history: u32,
    source: usize,
    key: usize,
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    Copying { give_up_ms: u64 },
    Offered { version: Version, ballot: u64 },
    Confirming { ticket: Ticket, ballot: u64 },
    Requested,
}

impl World {
    /// Says whether it has begun.
    pub fn migrate(&mut self, key: usize, source: usize, target: usize) -> bool {
        let is_moving = self.imports.iter().any(|import| (import.key, import.host) == (key, target));
        let may_begin = !is_moving
            && !self.is_open_at(source, key)
            && !self.is_open_at(target, key)
            && self.hosts[target].serves_syncs(self.now_ms)
            && self.sees_owner(target, key, source);
        if may_begin && source != target {
            self.act(target, Engine::begin_import);
            let (life, history) = (self.hosts[target].life, self.hosts[target].history);
            let stage = Stage::Copying { give_up_ms: self.now_ms + 3000 };
            self.imports.push(Import { host: target, life, history, source, key, stage });
        }
        may_begin && source != target
    }

    pub fn is_migrating(&self) -> bool {
        !self.imports.is_empty() || !self.exports.is_empty() || !self.reshards.is_empty()
    }

    /// Whether this host takes part in an atomic move of the key's slots.
    pub fn is_moving_at(&self, host: usize, key: usize) -> bool {
        self.imports.iter().any(|import| import.key == key && [import.host, import.source].contains(&host))
            || self.exports.iter().any(|export| (export.key, export.host) == (key, host))
    }

    fn sees_owner(&self, host: usize, key: usize, owner: usize) -> bool {
        self.engine(host).topology().owner(slot_of(key)).is_some_and(|member| member.id == self.hosts[owner].id)
    }

    pub fn advance_migrations(&mut self) {
        for mut import in std::mem::take(&mut self.imports) {
            if !self.is_up(import.host) || self.hosts[import.host].life != import.life {
                continue;
            }
            let is_idle = !self.hosts[import.host].is_running(self.now_ms) || self.rng.bool();
            match if is_idle { Some(import.stage) } else { self.next_stage(&import) } {
                Some(stage) => {
                    import.stage = stage;
                    self.imports.push(import);
                }
                None => self.end_import(&import),
            }
        }
        for export in std::mem::take(&mut self.exports) {
            let is_alive = self.is_up(export.host) && self.hosts[export.host].life == export.life;
            if is_alive && !(self.hosts[export.host].is_running(self.now_ms) && self.has_ended(&export)) {
                self.exports.push(export);
            }
        }
    }

    fn next_stage(&mut self, import: &Import) -> Option<Stage> {
        let &Import { host, source, key, stage, .. } = import;
        let slots = slots_around(key);
        match stage {
            Stage::Requested => self.act(host, |engine| engine.poll_requested_slots(&slots)).is_none().then_some(stage),
            _ if self.hosts[host].history != import.history || !self.sees_owner(host, key, source) => None,
            Stage::Copying { give_up_ms } => {
                let from = &self.hosts[source];
                let is_ready =
                    from.serves_reads(self.now_ms) && !from.hidden[key] && self.network.is_open(source, host);
                match is_ready && self.engine(host).can_take_slots() {
                    true => self.offer(source, host, key),
                    false => (self.now_ms < give_up_ms).then_some(stage),
                }
            }
            Stage::Offered { .. } if self.hosts[host].is_paused => None,
            Stage::Offered { version, ballot } => {
                let target = &mut self.hosts[host];
                let ticket = target.gate.ticket(target.data.offset());
                target.data.set(key, version, &mut self.rng);
                Some(Stage::Confirming { ticket, ballot })
            }
            Stage::Confirming { ticket, ballot } => {
                let mut replicas = self.hosts.iter().filter(|it| it.source.is_some_and(|(source, _)| source == host));
                let is_copied = replicas.all(|replica| replica.data.offset() >= ticket.offset);
                let passage = if is_copied { self.hosts[host].passage(ticket, ticket.offset) } else { Passage::Wait };
                match if self.flaw == Some(Flaw::UnconfirmedImport) { Passage::Open } else { passage } {
                    Passage::Open => {
                        let source = self.hosts[source].id;
                        self.act(host, |engine| engine.request_slots(source, &slots, ballot));
                        Some(Stage::Requested)
                    }
                    Passage::Wait => Some(stage),
                    Passage::Never => None,
                }
            }
        }
    }

    fn offer(&mut self, source: usize, target: usize, key: usize) -> Option<Stage> {
        let (slots, version) = (slots_around(key), self.hosts[source].data.values()[key]);
        match self.act(source, |engine| engine.offer_slots(&slots))? {
            Offer::Voted { ballot } => {
                self.hosts[source].hidden[key] = true;
                let withdraw_ms = self.now_ms + self.rng.u64(..self.offer_patience_ms);
                self.exports.push(Export { host: source, life: self.hosts[source].life, key, ballot, withdraw_ms });
                Some(Stage::Offered { version, ballot })
            }
            Offer::Unvoted { epoch } => {
                self.trace(format_args!("{source} hands {slots} to {target}, beyond epoch {epoch}"));
                if let Some(epoch) = self.act(target, |engine| engine.claim_slots(&slots, epoch)) {
                    self.hosts[target].data.set(key, version, &mut self.rng);
                    let target = self.hosts[target].id;
                    self.act(source, |engine| engine.complete_handover(&slots, target, epoch));
                }
                self.act(source, |engine| engine.end_handover(&slots));
                None
            }
        }
    }

    fn end_import(&mut self, import: &Import) {
        self.act(import.host, Engine::end_import);
        let target = &mut self.hosts[import.host];
        if target.owns(import.key) {
            self.moves += 1;
        } else if target.history == import.history && !target.is_paused {
            target.data.set(import.key, 0, &mut self.rng);
        }
    }

    fn has_ended(&mut self, &Export { host, key, ballot, withdraw_ms, .. }: &Export) -> bool {
        let slots = slots_around(key);
        if self.now_ms >= withdraw_ms {
            self.act(host, |engine| engine.withdraw_offer(ballot));
        }
        let is_settled = self.engine(host).is_offer_settled(&slots, ballot);
        if is_settled {
            self.act(host, |engine| engine.end_handover(&slots));
            self.hosts[host].hidden[key] = false;
        }
        is_settled
    }
}
