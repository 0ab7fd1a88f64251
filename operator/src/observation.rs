//! What one look at a cluster found. The nodes are asked one by one, so their answers may contradict each other.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, SocketAddr};

use crate::api::{NodeStatus, RedisCluster};
use crate::settings::Settings;
use crate::slots::Slots;

pub type NodeId = String;

/// A node's position, which outlives any process or node id in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub shard: u16,
    pub ordinal: u16,
}

impl Place {
    /// Reads `<shard>-<ordinal>`.
    pub fn parse(text: &str) -> Option<Self> {
        let (shard, ordinal) = text.split_once('-')?;
        Some(Self { shard: shard.parse().ok()?, ordinal: ordinal.parse().ok()? })
    }

    /// Reads a node's name, `<cluster>-<shard>-<ordinal>`.
    pub fn of_node(name: &str) -> Option<Self> {
        let (dash, _) = name.rmatch_indices('-').nth(1)?;
        Self::parse(&name[dash + 1..])
    }

    /// The nodes of a cluster's status, in order, each with the place that its name tells.
    pub fn of_nodes(cluster: &RedisCluster) -> impl Iterator<Item = (Self, &NodeStatus)> {
        let nodes = cluster.status.iter().flat_map(|status| &status.nodes);
        nodes.filter_map(|node| Some((Self::of_node(&node.name)?, node)))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}-{}", self.shard, self.ordinal)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub ip: IpAddr,
    pub port: u16,
    pub admin_port: u16,
}

impl Address {
    pub fn client(&self) -> SocketAddr {
        SocketAddr::new(self.ip, self.port)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Observation {
    pub shards: BTreeMap<u16, Shard>,
    pub members: BTreeMap<Place, Member>,
    /// Whether slots have ever been assigned.
    pub bootstrapped: bool,
    /// Primaries of an earlier look that did not answer this one.
    pub missing: BTreeMap<NodeId, Missing>,
    /// Replicas that the last status names as having every acknowledged write.
    pub vouched_for: BTreeSet<NodeId>,
}

#[derive(Clone, Debug)]
pub struct Missing {
    pub place: Place,
    /// Those of its slots that no other node has claimed.
    pub slots: Slots,
    /// The host on which it may still be running, whatever now fills its place.
    pub may_run_on: Option<String>,
}

/// A machine that nodes run on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Host {
    pub name: String,
    pub zone: Option<String>,
    pub cordoned: bool,
}

/// What the platform has been told to run for a shard.
#[derive(Clone, Debug, PartialEq)]
pub struct Shard {
    pub size: u16,
    /// Whether a node started now would match the spec, `config` aside.
    pub current: bool,
    /// The `config` that a node started now would get.
    pub settings: Settings,
}

/// A pod or a process.
#[derive(Clone, Debug)]
pub struct Member {
    pub presence: Presence,
    pub stopping: bool,
    pub host: Option<Host>,
    /// Whether clients can find it, by the Service and by its name.
    pub published: bool,
    /// Whether it matches the spec, `config` aside.
    pub current: bool,
    /// The `config` that it runs with.
    pub settings: Settings,
    /// The digest of a `config` that it could take only by restarting.
    pub restart_for: Option<String>,
}

#[derive(Clone, Debug)]
pub enum Presence {
    /// The platform knows that no process runs here.
    Down {
        reason: String,
        crashed: bool,
    },
    /// A process may be running, and holding data.
    Silent {
        reason: String,
    },
    Up(Box<Report>),
}

impl Member {
    /// One that no platform has anything to say about.
    pub fn unmanaged(presence: Presence) -> Self {
        let settings = Settings::new();
        Self { presence, stopping: false, host: None, published: true, current: true, settings, restart_for: None }
    }

    pub fn report(&self) -> Option<&Report> {
        match &self.presence {
            Presence::Up(report) => Some(report),
            _ => None,
        }
    }

    pub fn is_cordoned(&self) -> bool {
        self.host.as_ref().is_some_and(|host| host.cordoned)
    }
}

/// A node's own account of itself and of its peers.
#[derive(Clone, Debug)]
pub struct Report {
    pub id: NodeId,
    pub address: Address,
    /// The node that it follows, if it is a replica.
    pub primary: Option<NodeId>,
    pub slots: Slots,
    pub epoch: u64,
    pub peers: BTreeMap<NodeId, Peer>,
    /// Addresses that it is in the middle of meeting.
    pub greeting: Vec<SocketAddr>,
    /// A primary that serves slots, or a replica in sync.
    pub ready: bool,
    pub cluster_ok: bool,
    pub loading: bool,
    pub link_up: bool,
    /// Whether it has been in sync with its present primary, since it last started.
    pub was_in_sync: bool,
    pub standing: Standing,
    pub offset: u64,
    pub keys: u64,
    pub memory: Memory,
    /// The fingerprint of the credentials that it runs with.
    pub credentials: String,
    /// Slots that it is sending or receiving.
    pub migrating: Slots,
    /// Slots that a tool has opened on it, for a move key by key.
    pub open_slots: Slots,
    /// Why its latest export failed, if it did.
    pub migration_error: Option<String>,
}

/// A node's part in votes and, under `durability sync`, in keeping acknowledged writes.
#[derive(Clone, Debug, Default)]
pub struct Standing {
    /// False for a node whose release has no `durability sync`.
    pub can_be_synchronous: bool,
    pub votes: bool,
    /// How many nodes vote, whether they run or not.
    pub voters: usize,
    pub are_voters_changing: bool,
    /// It has just had a `CLUSTER SETSLOT`, so a tool is probably about to open the next slot.
    pub has_tool_at_work: bool,
    /// Those of its shard that have every acknowledged write, as far as it knows.
    pub in_sync: BTreeSet<NodeId>,
    /// Whether it may lack acknowledged writes. Its id may still be listed, for a copy that it has since lost.
    pub is_behind: bool,
    /// Why this primary refuses commands or writes, if it does.
    pub durability_problem: Option<String>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Memory {
    pub used_bytes: u64,
    /// The part of that which is keys and values.
    pub data_bytes: u64,
    /// `maxmemory`, unless there is none or any key may be evicted to stay within it.
    pub limit_bytes: Option<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    pub address: Option<SocketAddr>,
    pub primary: Option<NodeId>,
    pub slots: Slots,
    /// Suspected, failed or without an address.
    pub failing: bool,
}

impl Report {
    /// False for a replica that has yet to receive anything.
    pub fn has_copy(&self) -> bool {
        self.was_in_sync || self.keys > 0
    }

    pub fn has_every_write(&self) -> bool {
        self.standing.in_sync.contains(&self.id) && !self.standing.is_behind
    }

    /// The replicas that this primary waits for, and still hears from.
    pub fn vouches_for(&self) -> impl Iterator<Item = &NodeId> {
        let is_heard = |id: &&NodeId| self.primary.is_none() && self.peers.get(*id).is_some_and(|peer| !peer.failing);
        self.standing.in_sync.iter().filter(is_heard)
    }

    /// The slots that this replica holds a copy of, or is meant to.
    pub fn copied_slots(&self) -> Slots {
        self.primary.iter().filter_map(|id| self.peers.get(id)).map(|primary| &primary.slots).collect()
    }
}
