//! Clusters of real processes, on loopback.

mod bus;
mod commands;
mod failover;
mod fixture;
mod migration;
mod mixed;
mod redirection;
mod tools;
mod writer;
