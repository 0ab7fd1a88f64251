//! Standalone nodes, alone and with real peers.

mod administration;
mod collections;
mod crowd;
mod manual;
mod memory;
mod protocol;
mod replication;
mod stock_files;
mod tls;
mod tls_reload;
