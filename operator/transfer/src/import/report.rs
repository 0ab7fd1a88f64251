//! What an import tells its user.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

/// How far the target is behind.
#[derive(Debug, Clone)]
pub struct Lag {
    pub sources: Vec<SourceLag>,
    /// Keys that are to be read from their source again.
    pub stale_keys: usize,
    /// Since the last write that was not a key's expiry.
    pub idle: Duration,
    /// Since the snapshots.
    pub writes: u64,
    pub clashing_keys: usize,
    pub is_cutting_over: bool,
}

#[derive(Debug, Clone)]
pub struct SourceLag {
    pub name: String,
    pub state: SourceState,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SourceState {
    Copying,
    Following { behind_bytes: u64 },
    Disconnected,
}

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Imported {
    pub sources: Vec<String>,
    /// All that the target has now.
    pub keys: u64,
    /// Since the snapshots.
    pub writes: u64,
    pub function_libraries: u64,
    pub clashing_keys: Vec<Clash>,
    /// Names under which the sources have different code. The first source's was kept.
    pub clashing_libraries: Vec<String>,
    /// How many keys were left out, by database, because the target does not have that database.
    pub skipped_databases: BTreeMap<u64, u64>,
    /// How many keys the target evicted meanwhile, for lack of memory.
    pub evicted_keys: u64,
}

/// A key that several sources have.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Clash {
    pub database: u64,
    /// With bytes other than printable ASCII escaped.
    pub key: String,
    pub kept_from: String,
    pub left_on: Vec<String>,
}
