//! Sentinels and their servers as real processes on loopback: ours, Redis's and Valkey's.

mod commands;
mod config_file;
mod failover;
mod fixture;
mod manual;
mod names;
mod scripts;
mod security;
