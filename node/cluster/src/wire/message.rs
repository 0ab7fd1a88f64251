//! What a packet says.

use std::net::IpAddr;

use bytes::Bytes;

use super::Note;
use crate::{Address, NodeId, SlotSet, Stamp};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    pub header: Header,
    pub body: Body,
}

/// The sender's account of itself. A replica gives its primary's slots and config epoch.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Header {
    pub sender: NodeId,
    pub current_epoch: u64,
    pub config_epoch: u64,
    pub offset: u64,
    pub slots: SlotSet,
    pub primary: Option<NodeId>,
    pub announced_ip: Option<IpAddr>,
    /// Shares its field with the IP address.
    pub announced_name: Option<String>,
    pub port: u16,
    pub second_port: u16,
    pub bus_port: u16,
    pub flags: Flags,
    pub is_cluster_down: bool,
    /// The sender has stopped writes for a manual failover, so its offset is final.
    pub is_paused: bool,
    /// The sender asks for votes although its primary has not failed.
    pub is_forced: bool,
    pub reads_extensions: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Body {
    Heartbeat(Heartbeat),
    Fail(NodeId),
    Publish(Publication),
    VoteRequest,
    Vote,
    /// Corrects a node whose own claim is out of date.
    Update(Claim),
    PauseRequest,
    Note(Note),
    /// A module's message, or a type that we do not know.
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Greeting {
    Ping,
    Pong,
    /// A ping that asks a stranger to add the sender to its cluster.
    Meet,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Heartbeat {
    pub greeting: Greeting,
    pub gossip: Vec<Gossip>,
    pub extensions: Vec<Extension>,
}

/// The sender's view of a third node. Times are Unix seconds, or 0.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Gossip {
    pub id: NodeId,
    pub ping_sent_seconds: u32,
    pub pong_received_seconds: u32,
    pub address: Address,
    /// Is sent in place of the IP address.
    pub announced_name: Option<String>,
    pub flags: Flags,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Extension {
    Hostname(String),
    NodeName(String),
    Forgotten {
        id: NodeId,
        ban_seconds: u64,
    },
    Shard(NodeId),
    /// The latest charter that the sender knows to be decided.
    Charter(Stamp),
    Zone(String),
    OpenSlots(OpenSlots),
    /// Slots that the sender has given to the receiver, which was importing them.
    GivenSlots(SlotSet),
}

/// Slots that the sender is moving key by key, to or from one other node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OpenSlots {
    pub is_importing: bool,
    pub partner: NodeId,
    pub slots: SlotSet,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Publication {
    pub channel: Bytes,
    pub message: Bytes,
    pub is_sharded: bool,
}

/// All the slots that a primary serves, and the epoch under which it does.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Claim {
    pub owner: NodeId,
    pub epoch: u64,
    pub slots: SlotSet,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Flags(pub u16);

impl Flags {
    pub const PRIMARY: Self = Self(1);
    pub const REPLICA: Self = Self(1 << 1);
    pub const SUSPECTED: Self = Self(1 << 2);
    pub const FAILED: Self = Self(1 << 3);
    pub const MYSELF: Self = Self(1 << 4);
    pub const HANDSHAKE: Self = Self(1 << 5);
    pub const NO_ADDRESS: Self = Self(1 << 6);
    pub const NO_FAILOVER: Self = Self(1 << 9);
    pub const ALL_EXTENSIONS: Self = Self(1 << 10);

    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    pub fn is_failing(self) -> bool {
        self.has(Self::SUSPECTED) || self.has(Self::FAILED)
    }

    pub fn with(self, flag: Self, is_set: bool) -> Self {
        if is_set { Self(self.0 | flag.0) } else { self }
    }
}

/// A packet's type, with its number on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Ping = 0,
    Pong = 1,
    Meet = 2,
    Fail = 3,
    Publish = 4,
    VoteRequest = 5,
    Vote = 6,
    Update = 7,
    PauseRequest = 8,
    Module = 9,
    PublishShard = 10,
}

impl Kind {
    /// In order of number, with the names that `CLUSTER INFO` uses.
    pub const ALL: [(Self, &str); 11] = [
        (Self::Ping, "ping"),
        (Self::Pong, "pong"),
        (Self::Meet, "meet"),
        (Self::Fail, "fail"),
        (Self::Publish, "publish"),
        (Self::VoteRequest, "auth-req"),
        (Self::Vote, "auth-ack"),
        (Self::Update, "update"),
        (Self::PauseRequest, "mfstart"),
        (Self::Module, "module"),
        (Self::PublishShard, "publishshard"),
    ];

    pub(super) fn from_number(number: u16) -> Option<Self> {
        Self::ALL.get(usize::from(number)).map(|(kind, _)| *kind)
    }
}

impl Body {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Heartbeat(Heartbeat { greeting: Greeting::Ping, .. }) => Kind::Ping,
            Self::Heartbeat(Heartbeat { greeting: Greeting::Pong, .. }) => Kind::Pong,
            Self::Heartbeat(Heartbeat { greeting: Greeting::Meet, .. }) => Kind::Meet,
            Self::Fail(_) => Kind::Fail,
            Self::Publish(Publication { is_sharded: false, .. }) => Kind::Publish,
            Self::Publish(Publication { is_sharded: true, .. }) => Kind::PublishShard,
            Self::VoteRequest => Kind::VoteRequest,
            Self::Vote => Kind::Vote,
            Self::Update(_) => Kind::Update,
            Self::PauseRequest => Kind::PauseRequest,
            Self::Note(_) | Self::Other => Kind::Module,
        }
    }
}

impl Heartbeat {
    pub fn shard(&self) -> Option<NodeId> {
        self.extensions.iter().find_map(|extension| if let Extension::Shard(id) = extension { Some(*id) } else { None })
    }

    pub fn stamp(&self) -> Option<Stamp> {
        self.extensions.iter().find_map(|each| if let Extension::Charter(stamp) = each { Some(*stamp) } else { None })
    }

    pub fn given_slots(&self) -> Option<&SlotSet> {
        self.extensions.iter().find_map(|each| if let Extension::GivenSlots(slots) = each { Some(slots) } else { None })
    }

    pub fn zone(&self) -> &str {
        let mut extensions = self.extensions.iter();
        extensions.find_map(|each| if let Extension::Zone(name) = each { Some(&**name) } else { None }).unwrap_or("")
    }

    pub fn hostname(&self) -> &str {
        let mut extensions = self.extensions.iter();
        extensions
            .find_map(|each| if let Extension::Hostname(name) = each { Some(&**name) } else { None })
            .unwrap_or("")
    }
}
