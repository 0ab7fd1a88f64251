//! Standalone nodes, alone and with real peers.

mod administration;
mod collections;
mod command_reference;
mod config_forms;
mod crowd;
mod memory;
mod protocol;
mod scripts;
mod stock_files;
mod surroundings;
mod tls;
mod tls_openssl;
mod tls_reload;
mod tls_replication;
mod waiting;
