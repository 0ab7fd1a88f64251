//! One thread's copy of who serves which slot.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use slotwise_cluster::{Member, SlotSet};
use slotwise_resp::SLOT_COUNT;

use super::Shared;

/// However many callers are waiting for a change, the cluster engine is not asked more often.
const MIN_AGE: Duration = Duration::from_millis(1);

const NOBODY: u16 = u16::MAX;

pub struct Server {
    pub address: SocketAddr,
    /// It has answered this node within `cluster-node-timeout`.
    pub is_alive: bool,
    slots: SlotSet,
}

pub struct SlotMap {
    servers: Vec<Server>,
    /// For each slot, an index of `servers`.
    owners: Box<[u16]>,
    /// The lowest slot of each shard, in order. Never empty.
    shards: Vec<u16>,
    /// How often a primary has lost all its slots.
    pub failovers: u64,
    refreshed_at: Option<Instant>,
}

impl SlotMap {
    pub fn new() -> Self {
        let owners = vec![NOBODY; SLOT_COUNT].into();
        Self { servers: Vec::new(), owners, shards: vec![0], failovers: 0, refreshed_at: None }
    }

    #[inline]
    pub fn owner(&self, slot: u16) -> Option<&Server> {
        self.servers.get(usize::from(self.owners[usize::from(slot)]))
    }

    /// A slot of each shard.
    #[inline]
    pub fn shards(&self) -> &[u16] {
        &self.shards
    }

    pub fn is_alive(&self, address: SocketAddr) -> bool {
        self.servers.iter().any(|server| server.address == address && server.is_alive)
    }

    /// The server that a redirection names.
    pub fn at_endpoint(&self, shared: &Shared, endpoint: &str) -> Option<&Server> {
        let address = shared.cluster.inspect(|engine| {
            let (host, port) = endpoint.rsplit_once(':')?;
            let is_named = |member: &&Member| {
                let is_host = member.hostname == host || member.host() == host;
                is_host && port.parse() == Ok(member.address.port)
            };
            let topology = engine.topology();
            address_of(shared, &topology.myself, topology.members().find(is_named)?)
        })?;
        self.servers.iter().find(|server| server.address == address)
    }

    pub fn refresh(&mut self, shared: &Shared, now: Instant) {
        if self.refreshed_at.is_some_and(|at| now < at + MIN_AGE) {
            return;
        }
        self.refreshed_at = Some(now);
        let changed = shared.cluster.inspect(|engine| {
            let topology = engine.topology();
            let with_address = |member| Some((address_of(shared, &topology.myself, member)?, member));
            let members = || topology.members().filter_map(with_address);
            let now = members().map(|(address, member)| (address, member.is_alive(), &member.slots));
            let known = self.servers.iter().map(|server| (server.address, server.is_alive, &server.slots));
            let copy = |(address, member): (SocketAddr, &Member)| Server {
                address,
                is_alive: member.is_alive(),
                slots: member.slots.clone(),
            };
            now.ne(known).then(|| members().map(copy).collect())
        });
        if let Some(servers) = changed {
            self.replace(servers);
        }
    }

    fn replace(&mut self, servers: Vec<Server>) {
        let leads = |server: &&Server| !server.slots.is_empty();
        let still_leads = |old: &Server| servers.iter().filter(leads).any(|new| new.address == old.address);
        self.failovers += u64::from(!self.servers.iter().filter(leads).all(still_leads));
        self.owners.fill(NOBODY);
        for (index, server) in (0..).zip(&servers) {
            server.slots.iter().for_each(|slot| self.owners[usize::from(slot)] = index);
        }
        self.shards = servers.iter().filter_map(|server| server.slots.iter().next()).collect();
        self.shards.sort_unstable();
        if self.shards.is_empty() {
            self.shards.push(0);
        }
        self.servers = servers;
    }
}

fn address_of(shared: &Shared, myself: &Member, member: &Member) -> Option<SocketAddr> {
    if member.id == myself.id {
        let settings = shared.node.settings();
        return Some(SocketAddr::new(
            shared.own_ip,
            if settings.tls_cluster { settings.tls_port } else { settings.port },
        ));
    }
    Some(SocketAddr::new(member.address.ip?, member.address.port))
}
