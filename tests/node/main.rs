//! Standalone nodes, alone and with real peers.

mod collections;
mod protocol;
mod replication;
