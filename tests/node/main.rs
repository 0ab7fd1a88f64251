//! Standalone nodes, alone and with real peers.

mod collections;
mod memory;
mod protocol;
mod replication;
