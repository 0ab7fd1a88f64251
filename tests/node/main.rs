//! Standalone nodes, alone and with real peers.

mod protocol;
mod replication;
