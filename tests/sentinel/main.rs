//! Sentinels and their servers as real processes on loopback: ours, Redis's and Valkey's.

mod commands;
mod config_file;
mod failover;
mod fixture;
mod host_names;
mod manual_failover;
mod scripts;
mod security;
