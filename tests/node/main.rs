//! Standalone nodes, alone and with real peers.

mod administration;
mod collections;
mod command_reference;
mod crowd;
mod memory;
mod protocol;
mod stock_files;
mod tls;
mod tls_reload;
mod tls_replication;
