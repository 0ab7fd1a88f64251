//! What is known of one node.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, SocketAddr};

use crate::wire::{Claim, Flags, Status};
use crate::{LinkId, NodeId, SlotSet};

const MAX_ANNOUNCED_BYTES: usize = 45;

#[derive(Debug, Clone)]
pub struct Member {
    pub id: NodeId,
    pub shard: NodeId,
    pub address: Address,
    /// The host name that it announces in place of an IP address. The one in `address` is then what that resolves to.
    pub announced_name: Option<String>,
    /// Empty if it announces none.
    pub hostname: String,
    /// Its availability zone, or empty. It is not saved, since Redis would refuse the file.
    pub zone: String,
    pub role: Role,
    pub config_epoch: u64,
    pub slots: SlotSet,
    pub liveness: Liveness,
    pub never_fails_over: bool,
    pub offset: u64,
    pub(crate) releases: Vec<Release>,
    pub(crate) contact: Contact,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub ip: Option<IpAddr>,
    /// The client port that is like the bus: with TLS, or without.
    pub port: u16,
    /// The client port of the other kind, or 0.
    pub second_port: u16,
    pub bus_port: u16,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Primary,
    /// Gossip does not say of whom.
    Replica(Option<NodeId>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Liveness {
    Alive,
    /// It has not answered us for a node timeout.
    Suspected,
    /// A majority of the voters has found the same.
    Failed {
        since_ms: u64,
    },
}

/// Slots that their owner still has, but has stopped claiming.
#[derive(Debug, Clone)]
pub(crate) struct Release {
    pub slots: SlotSet,
    /// The epoch of its last claim to them, which is all that the next owner must beat.
    pub epoch: u64,
    pub since_ms: u64,
}

/// Our dealings with a peer since this process started.
#[derive(Debug, Clone, Default)]
pub(crate) struct Contact {
    /// The link that we opened, and whether it is established.
    pub link: Option<LinkId>,
    pub is_connected: bool,
    pub dialled_ms: Option<u64>,
    /// Since when we have been waiting for a pong.
    pub ping_sent_ms: Option<u64>,
    pub pong_received_ms: Option<u64>,
    pub heard_ms: u64,
    /// It has a new address, and has yet to answer there.
    pub has_moved: bool,
    /// Nothing listens where it last answered, so its process has probably ended.
    pub is_refusing: bool,
    /// It has shown itself to be a Slotwise node.
    pub is_kin: bool,
    /// Its last pong changed its role. A ping on the other link may have crossed it, so we must ask again.
    pub has_new_role: bool,
    /// We were told to meet it, and it has yet to show that it knows us.
    pub is_invited: bool,
    /// When each voter, or with a charter each of its replicas, last said that it is failing.
    pub failure_reports: BTreeMap<NodeId, u64>,
    pub reads_all_extensions: bool,
    /// Only our own replicas have one, and only if they are Slotwise nodes.
    pub status: Option<Status>,
}

impl Member {
    pub(crate) fn new(id: NodeId, shard: NodeId, address: Address) -> Self {
        Self {
            id,
            shard,
            address,
            announced_name: None,
            hostname: String::new(),
            zone: String::new(),
            role: Role::Primary,
            config_epoch: 0,
            slots: SlotSet::new(),
            liveness: Liveness::Alive,
            never_fails_over: false,
            offset: 0,
            releases: Vec::new(),
            contact: Contact::default(),
        }
    }

    /// What it announces as its address: an IP address or a name. Empty if that is unknown.
    pub fn host(&self) -> String {
        self.announced_name.clone().or_else(|| self.address.ip.map(|ip| ip.to_string())).unwrap_or_default()
    }

    pub fn is_primary(&self) -> bool {
        self.role == Role::Primary
    }

    pub fn primary(&self) -> Option<NodeId> {
        if let Role::Replica(primary) = self.role { primary } else { None }
    }

    pub fn is_alive(&self) -> bool {
        self.liveness == Liveness::Alive
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.liveness, Liveness::Failed { .. })
    }

    pub(crate) fn is_responsive(&self) -> bool {
        self.is_alive() && self.contact.is_connected
    }

    /// Whether we would second a verdict on it.
    pub(crate) fn is_suspected(&self) -> bool {
        self.liveness == Liveness::Suspected || self.is_alive() && self.contact.is_refusing
    }

    pub(crate) fn claim(&self) -> Claim {
        let slots = self.releases.iter().fold(self.slots.clone(), |slots, release| slots.difference(&release.slots));
        Claim { owner: self.id, epoch: self.config_epoch, slots }
    }

    /// Forgets that these slots were released.
    pub(crate) fn end_release(&mut self, slots: &SlotSet) {
        self.releases.retain_mut(|release| {
            release.slots = release.slots.difference(slots);
            !release.slots.is_empty()
        });
    }

    pub(crate) fn flags(&self) -> Flags {
        (if self.is_primary() { Flags::PRIMARY } else { Flags::REPLICA })
            .with(Flags::SUSPECTED, self.is_suspected())
            .with(Flags::FAILED, self.has_failed())
            .with(Flags::NO_ADDRESS, self.address.ip.is_none() && self.announced_name.is_none())
            .with(Flags::NO_FAILOVER, self.never_fails_over)
    }
}

impl Address {
    /// How far the bus port is from the client port, unless it is given.
    pub const BUS_PORT_OFFSET: u16 = 10_000;

    pub fn bus(&self) -> Option<SocketAddr> {
        self.ip.map(|ip| SocketAddr::new(ip, self.bus_port))
    }
}

/// As in `CLUSTER NODES`: `ip:port@bus-port`.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.ip.iter().try_for_each(|ip| write!(f, "{ip}"))?;
        write!(f, ":{}@{}", self.port, self.bus_port)
    }
}

pub(crate) fn is_hostname(name: &str) -> bool {
    name.len() < 256 && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

/// Whether it fits the bus's field for an IP address, and can stand for one in `nodes.conf`.
pub(crate) fn is_announceable(name: &str) -> bool {
    let is_delimiter = |letter: char| letter.is_control() || letter.is_whitespace() || ",=\"'\\".contains(letter);
    (1..=MAX_ANNOUNCED_BYTES).contains(&name.len()) && !name.contains(is_delimiter)
}
