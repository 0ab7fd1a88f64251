//! Learning of replicas from the primary's `INFO`, and of peers and failovers from hellos.

use super::group::{PRIMARY, Who};
use super::member::{Peer, Server};
use super::{Engine, Group, Local};
use crate::Address;
use crate::limits::{MAX_PEERS_IN_GROUP, MAX_SERVERS_IN_GROUP};
use crate::wire::{Hello, Report};

impl Engine {
    /// A hello from a server's channel, or published to this Sentinel directly.
    pub fn handle_hello(&mut self, text: &[u8]) {
        let Some(hello) = Hello::parse(text).filter(|hello| hello.id != self.local.id) else { return };
        if let Ok((group, local)) = self.group_mut(hello.group.as_bytes()) {
            let sender = group.meet(local, &hello);
            local.adopt_epoch(hello.current_epoch.max(hello.config_epoch));
            group.adopt_configuration(local, &hello, sender);
            group.step(local);
        }
    }
}

impl Group {
    pub(super) fn take_report(&mut self, local: &mut Local, index: usize, text: String, asked_at_ms: u64) {
        let Some(report) = Report::parse(&text) else { return };
        let (who, now_ms, server) = (Who::Server(index), local.now_ms, &mut self.servers[index]);
        let has_rebooted = server.says(|old| old.run_id != report.run_id);
        let has_new_role = server.report.as_ref().map_or(who == PRIMARY, Report::is_primary) != report.is_primary();
        if has_rebooted {
            (server.rebooted_at_ms, server.has_followed) = (Some(now_ms), false);
        }
        if has_new_role {
            server.role_since_ms = now_ms;
        }
        if has_rebooted || has_new_role || !server.says(|old| old.followed() == report.followed()) {
            server.steady_since_ms = now_ms;
        }
        server.priority = report.priority.unwrap_or(server.priority);
        (server.report, server.report_text, server.reported_at_ms) = (Some(report.clone()), text, asked_at_ms);

        if has_rebooted {
            self.announce(local, "+reboot", who);
        }
        if has_new_role {
            let name = if report.is_primary() == (who == PRIMARY) { "+role-change" } else { "-role-change" };
            let role = if report.is_primary() { "master" } else { "slave" };
            self.announce_with(local, name, who, &format!("new reported role is {role}"));
        }
        match &report.upstream {
            None if who == PRIMARY => report.replicas.iter().for_each(|replica| self.note_replica(local, replica)),
            None => {}
            Some(upstream) => {
                // Its name for the primary may not be ours.
                upstream.address.iter().for_each(|address| _ = local.admits(address));
                let is_ours = self.follows_primary(local, index) || self.listing_of(local, index).is_some();
                self.servers[index].has_followed |= is_ours && upstream.down_ms.is_some();
            }
        }
    }

    pub(super) fn follows_primary(&self, local: &Local, index: usize) -> bool {
        self.follows(local, index, 0)
    }

    pub(super) fn follows(&self, local: &Local, follower: usize, leader: usize) -> bool {
        let followed = self.servers[follower].report.as_ref().and_then(Report::followed);
        followed.is_some_and(|followed| local.is_same(followed, self.address(Who::Server(leader))))
    }

    /// The address under which the primary lists a replica.
    pub(super) fn listing_of(&self, local: &Local, index: usize) -> Option<&Address> {
        let mut listed = self.primary().report.iter().flat_map(|report| &report.replicas);
        listed.find(|listed| local.is_same(listed, self.address(Who::Server(index))))
    }

    fn note_replica(&mut self, local: &mut Local, address: &Address) {
        let is_admitted = local.admits(address);
        if self.server_at(local, address).is_some() {
            return;
        }
        if is_admitted && self.servers.len() < MAX_SERVERS_IN_GROUP {
            self.servers.push(Server::new(address.clone(), local.now_ms));
            self.announce(local, "+slave", Who::Server(self.servers.len() - 1));
            local.remember();
        } else if !is_admitted && !local.options.resolves_names {
            self.contact_mut(PRIMARY).complain(local, "lists a replica by host name, and resolve-hostnames is no");
        }
    }

    /// A peer is its id. One at a known address with a new id has lost its file, and replaces the old one.
    fn meet(&mut self, local: &mut Local, hello: &Hello) -> Option<Who> {
        let is_admitted = local.admits(&hello.sender);
        let is_there = |peer: &Peer, local: &Local| local.is_same(&peer.contact.address, &hello.sender);
        if let Some(index) = self.peers.iter().position(|peer| peer.id == hello.id && is_there(peer, local)) {
            self.peers[index].greeted_at_ms = local.now_ms;
            return Some(Who::Peer(index));
        }
        if !is_admitted {
            return None;
        }
        let has_moved = self.peers.iter().any(|peer| peer.id == hello.id);
        while let Some(index) = self.peers.iter().position(|peer| peer.id == hello.id || is_there(peer, local)) {
            if self.peers[index].id != hello.id {
                self.announce(local, "+sentinel-invalid-addr", Who::Peer(index));
            }
            self.peers.remove(index).contact.disconnect(local);
        }
        if self.peers.len() >= MAX_PEERS_IN_GROUP {
            return None;
        }
        self.peers.push(Peer::new(hello.sender.clone(), hello.id, local.now_ms));
        let who = Who::Peer(self.peers.len() - 1);
        if has_moved {
            let detail = format!("ip {} port {} for {}", hello.sender.host, hello.sender.port, hello.id);
            self.announce_with(local, "+sentinel-address-switch", PRIMARY, &detail);
        } else {
            self.announce(local, "+sentinel", who);
        }
        local.remember();
        Some(who)
    }

    /// The higher epoch wins. A manual failover takes its epoch without a vote, so two may be equal: then the lower
    /// address wins, or each side would demote the other's primary for ever.
    fn adopt_configuration(&mut self, local: &mut Local, hello: &Hello, sender: Option<Who>) {
        let known = self.server_at(local, &hello.primary);
        let wins_tie = || {
            let sockets = local.socket_of(&hello.primary).zip(local.socket_of(self.address(PRIMARY)));
            hello.config_epoch > 0 && known.is_some() && sockets.is_some_and(|(theirs, ours)| theirs < ours)
        };
        if hello.config_epoch < self.config_epoch || (hello.config_epoch == self.config_epoch && !wins_tie()) {
            return;
        }
        if known == Some(0) {
            self.config_epoch = hello.config_epoch;
            self.failover.take_if(|failover| failover.epoch <= hello.config_epoch);
            return local.promise();
        }
        if known.is_none() && !local.admits(&hello.primary) {
            return;
        }
        let index = known.unwrap_or_else(|| {
            self.servers.push(Server::new(hello.primary.clone(), local.now_ms));
            self.servers.len() - 1
        });
        sender.into_iter().for_each(|sender| self.announce(local, "+config-update-from", sender));
        self.switch_primary(local, index, hello.config_epoch, "observer");
        if self.servers.len() > MAX_SERVERS_IN_GROUP {
            self.servers.remove(1).disconnect(local);
        }
    }
}
