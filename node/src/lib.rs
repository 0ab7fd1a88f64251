//! A Redis-compatible cluster server. `docs/architecture.md` is the map.

mod access;
mod client;
mod clock;
mod cluster;
mod commands;
mod diagnostics;
mod dispatch;
mod durability;
mod files;
mod holds;
mod id;
mod interest;
mod io_error;
mod migration;
mod net;
mod node;
mod persistence;
mod process;
mod proxy;
mod pubsub;
mod replication;
mod report;
mod scripting;
mod sentinel;
mod stats;
mod tls;
mod upkeep;

pub use process::{StartError, serve};

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What `INFO` and `HELLO` claim, because clients and tools switch on it.
pub const REDIS_VERSION: &str = "7.2.4";
