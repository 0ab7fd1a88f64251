//! Replication: the log, feeding it to replicas, and following a primary's.

mod backlog;
mod effects;
mod feed;
mod follow;
mod handshake;
mod incoming;
mod log;
mod replica;
mod role;

pub use effects::Effects;
pub use feed::{SyncRequest, serve_replica};
pub use incoming::Incoming;
pub use log::{Log, Position, Tap};
pub use replica::{Replica, ReplicaState};
pub use role::{LinkState, LinkStatus, Primary, Replication};
