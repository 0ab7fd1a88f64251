//! What the engine asks of its driver.

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;

use crate::wire::Publication;
use crate::{NodeId, SlotSet};

/// Handle the fields in order: save, publish the terms and the routes, pass on the events, transmit.
#[derive(Debug, Default)]
pub struct Output {
    /// Set whenever the topology has changed.
    pub save: Option<Save>,
    pub events: Vec<Event>,
    pub transmits: Vec<Transmit>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Save {
    /// Peers would tell us again.
    Soon,
    /// A promise, such as a vote. No packet of this output or a later one may leave until it is on disk.
    BeforeSending,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event {
    /// The data is no longer a copy of this node's shard, so its offset must be forgotten.
    LeftShard,
    /// Replicate from this primary, or with `None` lead.
    Follow(Option<Upstream>),
    /// Stop the log, then call [`Engine::writes_paused`](crate::Engine::writes_paused).
    PauseWrites {
        duration_ms: u64,
    },
    ResumeWrites,
    /// This node's shard has lost these slots, and the node keeps its role. A primary must delete their keys.
    LostSlots(SlotSet),
    /// [`Engine::is_sure_of_slots`](crate::Engine::is_sure_of_slots) has turned true.
    SureOfSlots,
    Published(Publication),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Upstream {
    pub id: NodeId,
    pub ip: Option<IpAddr>,
    pub port: u16,
    pub second_port: u16,
}

/// One connection of the bus. Numbers are never used twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub usize);

#[derive(Debug, Clone)]
pub enum Transmit {
    /// Answer with `handle_connected`, `handle_refused` or `handle_closed`.
    Connect(LinkId, SocketAddr),
    Send(LinkId, Bytes),
    Close(LinkId),
}
