//! Replication: the log, feeding it to replicas, and following a primary's.

mod acknowledge;
mod apply;
mod backoff;
mod dialect;
mod divergence;
mod failover;
mod feed;
mod follow;
mod handshake;
mod incoming;
mod log;
mod payload;
mod replica;
mod role;
mod snapshot;
mod spill;
mod spool;

pub use dialect::NEWEST_CAPABILITY;
pub use failover::{FailoverPlan, FailoverStage};
pub use feed::{SyncRequest, serve_replica};
pub use incoming::Incoming;
pub use log::{EXEC, Effects, Log, MULTI, Position, Tap, parse_id, select};
pub use replica::{Replica, ReplicaState};
pub use role::{LinkState, LinkStatus, Primary, Replication};
