//! Clusters of real processes, on loopback.

mod big_value;
mod bus;
mod commands;
mod durability;
mod failover;
mod migration;
mod mixed;
mod redirection;
mod redis8;
mod replacement;
mod secret;
mod state_file;
mod tls;
mod tools;
mod voters;
mod writer;
