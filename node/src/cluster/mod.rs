//! The cluster engine's driver, and what the rest of the node asks of it.
//!
//! The request path reads `route` and `health`, which must be plain atomic loads. A caller may hold slot locks while
//! it takes the engine's, so nothing that holds the engine's may wait for a slot lock. The driver therefore passes the
//! engine's decisions on only through calls that do not wait, after it has published the routes that go with them:
//!
//! - `Node::set_primary_soon`, `Node::forget_history_soon`: the role, or the primary's address, has changed.
//! - `Node::pause_for_failover`, answered by `writes_paused`; then `Node::resume_after_failover`.
//! - `Node::purge_slots_soon`: a primary has lost these slots, and stays a primary.
//! - `Clients::wake_waiting`: after any change of routes or health.
//!
//! It reads `Log::offset`, `Replication::link` and `Persistence::is_loading`.

use slotwise_cluster::{NodeId, SlotSet};
use slotwise_config::Settings;

use crate::node::Node;

/// What this node is to a slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Unassigned,
    /// Another shard's.
    Elsewhere,
    /// Our primary's.
    Replicated,
    /// Another shard's, and arriving key by key.
    Importing,
    /// Ours, and leaving key by key.
    Migrating,
    Served,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Ok,
    /// Down, with `cluster-allow-reads-when-down`.
    ReadsOnly,
    Down,
    /// A restarted primary does not know yet whether a replica is ahead of it.
    Recovering,
}

pub enum Cluster {}

impl Cluster {
    /// Reads or creates `nodes.conf` and binds the bus. No thread is started yet: the process may still fork.
    pub fn open(_settings: &Settings) -> Result<Self, String> {
        Err("cluster mode is not built yet".into())
    }

    /// Starts the bus. If `nodes.conf` makes this a replica, `set_primary_soon` is called before this returns.
    pub fn start(&'static self, _node: &'static Node) -> Result<(), String> {
        match *self {}
    }

    pub fn apply_settings(&self, _settings: &Settings) {
        match *self {}
    }

    pub fn route(&self, _slot: u16) -> Route {
        match *self {}
    }

    pub fn health(&self) -> Health {
        match *self {}
    }

    pub fn publish(&self, _channel: &[u8], _message: &[u8], _is_sharded: bool) {
        match *self {}
    }

    pub fn my_id(&self) -> NodeId {
        match *self {}
    }

    /// `host:port` for a `MOVED`.
    pub fn owner_endpoint(&self, _slot: u16) -> Option<String> {
        match *self {}
    }

    /// `host:port` for an `ASK`.
    pub fn migration_target_endpoint(&self, _slot: u16) -> Option<String> {
        match *self {}
    }

    pub fn owner(&self, _slot: u16) -> Option<NodeId> {
        match *self {}
    }

    /// The IP address and client port of a known primary.
    pub fn primary_address(&self, _id: NodeId) -> Option<(String, u16)> {
        match *self {}
    }

    /// The log has stopped at this offset, as `Node::pause_for_failover` was asked.
    pub fn writes_paused(&self, _offset: u64) {
        match *self {}
    }

    /// Asks the best replica to take over, unless one is doing so. Called every few milliseconds during a shutdown;
    /// false if no replica can.
    pub fn request_handover(&self) -> bool {
        match *self {}
    }

    /// Stops advertising these slots, and returns the epoch that the target's claim must beat. `None` if they are
    /// no longer all ours.
    pub fn begin_handover(&self, _slots: &SlotSet) -> Option<u64> {
        match *self {}
    }

    /// The routes have changed when this returns, and `purge_slots_soon` has been called.
    pub fn complete_handover(&self, _slots: &SlotSet, _target: NodeId, _target_epoch: u64) {
        match *self {}
    }

    pub fn abort_handover(&self, _slots: &SlotSet) {
        match *self {}
    }

    /// Takes the slots under a new epoch, which is on disk and in the routes when this returns. `None` if this node
    /// is no longer a primary.
    pub fn claim_slots(&self, _slots: &SlotSet, _source_epoch: u64) -> Option<u64> {
        match *self {}
    }
}
