//! Replication: the log, feeding it to replicas, and following a primary's.

mod acknowledge;
mod apply;
mod backlog;
mod dialect;
mod effects;
mod failover;
mod feed;
mod follow;
mod handshake;
mod incoming;
mod log;
mod reader;
mod relay;
mod replica;
mod role;
mod spill;

pub use effects::{EXEC, Effects, MULTI, select};
pub use failover::{FailoverPlan, FailoverStage};
pub use feed::{SyncRequest, serve_replica};
pub use incoming::Incoming;
pub use log::{Log, Position, Tap, parse_id};
pub use replica::{Replica, ReplicaState};
pub use role::{LinkState, LinkStatus, Primary, Replication};
