//! Disks, replication and clients, as the node's data path runs them. Each is often a step behind the one before.

use slotwise_cluster::{Engine, Passage, Terms};

use crate::data::{Data, KEYS};
use crate::flaws::Flaw;
use crate::host::{Host, Reply};
use crate::world::World;

impl World {
    pub fn move_data(&mut self) {
        for host in 0..self.hosts.len() {
            if self.hosts[host].is_running(self.now_ms) {
                self.sync_disk(host);
                self.replicate(host);
            }
        }
        for host in 0..self.hosts.len() {
            if self.hosts[host].is_running(self.now_ms) {
                self.release_replies(host);
                self.serve_client(host);
            }
        }
    }

    fn is_prompt(&mut self) -> bool {
        self.rng.u8(..4) > 0
    }

    fn sync_disk(&mut self, host: usize) {
        if self.hosts[host].settings.has_journal && self.is_prompt() {
            let Host { data, journal, .. } = &mut self.hosts[host];
            (data.synced, *journal) = (Some(data.offset()), Some(data.values()));
        }
    }

    fn replicate(&mut self, replica: usize) {
        let Some(upstream) = self.hosts[replica].upstream else { return };
        let is_source =
            |host: &usize| upstream.id == self.hosts[*host].id && self.hosts[*host].serves_syncs(self.now_ms);
        let known =
            self.hosts[replica].source.map(|(host, _)| host).filter(|it| Some(self.hosts[*it].ip) == upstream.ip);
        let source = known.or_else(|| self.host_at(upstream.ip?)).filter(is_source);
        let Some(source) = source.filter(|source| self.network.is_open(replica, *source)) else {
            self.hosts[replica].source = None;
            return;
        };
        let link = Some((source, self.hosts[source].history));
        if self.hosts[replica].source != link && !self.synchronize(replica, source) {
            return;
        }
        (self.hosts[replica].source, self.hosts[replica].fed_ms) = (link, Some(self.now_ms));
        if self.is_prompt() {
            let [from, to] = self.hosts.get_disjoint_mut([source, replica]).unwrap().map(|host| &mut host.data.log);
            to.extend_from_slice(&from[to.len()..]);
        }
        let Host { gate, data, settings, .. } = &self.hosts[replica];
        let Terms::Following { copy, is_kept, .. } = *gate.terms() else { return };
        let needs_disk = (is_kept || settings.has_journal) && self.flaw != Some(Flaw::UnsyncedWrites);
        if let Some(offset) = if needs_disk { data.synced } else { Some(data.offset()) } {
            self.hosts[source].gate.confirm(copy, offset);
        }
    }

    fn synchronize(&mut self, replica: usize, source: usize) -> bool {
        if self.hosts[source].data.offset() == 0 {
            self.probe(source);
        }
        if self.hosts[replica].data.leads_to(&self.hosts[source].data) {
            return true;
        }
        let may_replace = self.act(replica, Engine::give_up_copy);
        if may_replace {
            self.hosts[replica].data = Data { synced: None, ..self.hosts[source].data.clone() };
            self.hosts[replica].start_over();
        }
        may_replace
    }

    fn probe(&mut self, host: usize) {
        let data = &mut self.hosts[host].data;
        data.append(data.values(), &mut self.rng);
    }

    fn release_replies(&mut self, host: usize) {
        let mut held = std::mem::take(&mut self.hosts[host].held);
        // Tickets only grow, so if one must wait, so must the later ones.
        while let Some(reply) = held.front() {
            let written = if self.flaw == Some(Flaw::UnsyncedWrites) { 0 } else { reply.written };
            match self.hosts[host].passage(reply.ticket, written) {
                Passage::Open => self.history.note_reply(reply.key, reply.floor, reply.shown),
                Passage::Wait => break,
                Passage::Never => {}
            }
            held.pop_front();
        }
        self.hosts[host].held = held;
    }

    fn serve_client(&mut self, index: usize) {
        let host = &self.hosts[index];
        if !host.serves_reads(self.now_ms) {
            return;
        }
        let first = self.rng.usize(..KEYS);
        // For a key that has left an open slot, the answer is `ASK`.
        let has_left = |key: usize| self.is_open_at(index, key) && host.data.values()[key] == 0;
        let is_served = |key: &usize| host.owns(*key) && !host.hidden[*key] && !has_left(*key);
        let Some(key) = (first..KEYS).chain(0..first).find(is_served) else { return };
        let (mut ticket, floor) = (host.gate.ticket(host.data.offset()), self.history.latest[key]);
        let mut shown = host.data.values()[key];
        if self.is_writing && !host.is_only_read && host.serves_writes(self.now_ms) && self.is_prompt() {
            shown = self.history.extend(shown);
            self.hosts[index].data.set(key, shown, &mut self.rng);
        } else if self.flaw == Some(Flaw::UnconfirmedReads) {
            ticket = ticket.for_writes_alone();
        } else if self.hosts[index].settings.is_sync {
            self.probe(index);
        }
        let written = self.hosts[index].data.offset();
        self.hosts[index].held.push_back(Reply { key, floor, shown, ticket, written });
        self.release_replies(index);
    }
}
