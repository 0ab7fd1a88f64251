//! One primary, its replicas, and the peers that watch them too.

use super::Local;
use super::failover::Failover;
use super::link::Purpose;
use super::member::{Contact, Peer, Server};
use crate::wire::{Report, Vote};
use crate::{Address, Event, GroupConfig, Importance, Policy, Script};

/// A position in [`Group::servers`] or [`Group::peers`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Who {
    Server(usize),
    Peer(usize),
}

pub const PRIMARY: Who = Who::Server(0);

pub struct Group {
    pub name: String,
    pub policy: Policy,
    pub config_epoch: u64,
    /// When the primary was last set.
    pub configured_at_ms: u64,
    /// The primary comes first. Positions change only with the configuration.
    pub servers: Vec<Server>,
    pub peers: Vec<Peer>,
    /// Set while a quorum says that the primary is down.
    pub agreed_down_since_ms: Option<u64>,
    pub vote: Vote,
    /// This Sentinel does not stand for election before this.
    pub stands_at_ms: u64,
    pub failover: Option<Failover>,
}

impl Group {
    pub fn new(config: GroupConfig, local: &Local) -> Self {
        let servers = [config.primary].into_iter().chain(config.replicas);
        let peers = config.peers.into_iter().filter(|(_, id)| *id != local.id);
        Self {
            name: config.name,
            policy: config.policy,
            config_epoch: config.config_epoch,
            configured_at_ms: local.now_ms,
            servers: servers.map(|address| Server::new(address, local.now_ms)).collect(),
            peers: peers.map(|(address, id)| Peer::new(address, id, local.now_ms)).collect(),
            agreed_down_since_ms: None,
            vote: Vote { epoch: config.leader_epoch, leader: None },
            stands_at_ms: 0,
            failover: None,
        }
    }

    pub fn config(&self) -> GroupConfig {
        GroupConfig {
            name: self.name.clone(),
            primary: self.address(PRIMARY).clone(),
            policy: self.policy.clone(),
            config_epoch: self.config_epoch,
            leader_epoch: self.vote.epoch,
            replicas: self.servers[1..].iter().map(|replica| replica.contact.address.clone()).collect(),
            peers: self.peers.iter().map(|peer| (peer.contact.address.clone(), peer.id)).collect(),
        }
    }

    /// Does whatever is due. It runs on each tick, and after all news, so that a failover waits for no timer.
    pub fn step(&mut self, local: &mut Local) {
        self.keep_links(local);
        self.confirm_promotion(local);
        if !local.is_tilted() {
            self.judge_members(local);
            self.count_agreement(local);
            self.stand_if_due(local);
            self.advance_failover(local);
            self.correct_strays(local);
        }
        self.probe(local);
    }

    pub fn primary(&self) -> &Server {
        &self.servers[0]
    }

    pub fn replicas(&self) -> std::ops::Range<usize> {
        1..self.servers.len()
    }

    pub fn everyone(&self) -> impl Iterator<Item = Who> + use<> {
        (0..self.servers.len()).map(Who::Server).chain((0..self.peers.len()).map(Who::Peer))
    }

    pub fn contact(&self, who: Who) -> &Contact {
        match who {
            Who::Server(index) => &self.servers[index].contact,
            Who::Peer(index) => &self.peers[index].contact,
        }
    }

    pub fn contact_mut(&mut self, who: Who) -> &mut Contact {
        match who {
            Who::Server(index) => &mut self.servers[index].contact,
            Who::Peer(index) => &mut self.peers[index].contact,
        }
    }

    pub fn address(&self, who: Who) -> &Address {
        &self.contact(who).address
    }

    pub fn server_at(&self, local: &Local, address: &Address) -> Option<usize> {
        self.servers.iter().position(|server| local.is_same(&server.contact.address, address))
    }

    /// Whether a replica's address is only another way to the primary, which must never be told to follow itself.
    pub fn is_alias_of_primary(&self, index: usize) -> bool {
        let is_same_process = |ours: &Report| self.primary().says(|its| its.run_id == ours.run_id);
        self.servers[index].says(|report| !report.run_id.is_empty() && is_same_process(report))
    }

    /// A command under the name that this member knows it by.
    pub fn command(&self, who: Who, name: &str, arguments: &[impl AsRef<[u8]>]) -> Vec<Vec<u8>> {
        let renamed = self.policy.renames.get(&name.to_lowercase()).filter(|_| matches!(who, Who::Server(_)));
        let name = renamed.map_or(name.as_bytes(), Vec::as_slice);
        [name].into_iter().chain(arguments.iter().map(AsRef::as_ref)).map(<[u8]>::to_vec).collect()
    }

    pub fn send(&mut self, local: &mut Local, who: Who, purpose: Purpose, name: &str, arguments: &[&str]) {
        let words = self.command(who, name, arguments);
        self.contact_mut(who).link.send(local, purpose, words);
    }

    pub fn hasten(&mut self, purpose: Purpose) {
        self.everyone().for_each(|who| self.contact_mut(who).link.hasten(purpose));
    }

    /// A member's kind and name, as clients know them.
    pub fn title(&self, local: &Local, who: Who) -> (&'static str, String) {
        match who {
            PRIMARY => ("master", self.name.clone()),
            Who::Server(_) => ("slave", local.announced(self.address(who)).to_string()),
            Who::Peer(index) => ("sentinel", self.peers[index].id.to_string()),
        }
    }

    /// `host port`, as announced.
    pub fn place(&self, local: &Local, who: Who) -> String {
        let Address { host, port } = local.announced(self.address(who));
        format!("{host} {port}")
    }

    pub fn announce(&self, local: &mut Local, name: &'static str, who: Who) {
        self.announce_with(local, name, who, "");
    }

    pub fn announce_with(&self, local: &mut Local, name: &'static str, who: Who, detail: &str) {
        let (kind, title) = self.title(local, who);
        let mut text = format!("{kind} {title} {}", self.place(local, who));
        if who != PRIMARY {
            text += &format!(" @ {} {}", self.name, self.place(local, PRIMARY));
        }
        if !detail.is_empty() {
            text += &format!(" {detail}");
        }
        self.emit(local, name, text);
    }

    pub fn emit(&self, local: &mut Local, name: &'static str, text: String) {
        let event = Event { name, text };
        if let (Some(path), Importance::Warning) = (&self.policy.notification_script, event.importance()) {
            local.output.scripts.push(Script { path: path.clone(), arguments: vec![name.into(), event.text.clone()] });
        }
        local.output.events.push(event);
    }
}
