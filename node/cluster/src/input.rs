//! What the engine is told about the node that it runs in.

use std::net::IpAddr;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Settings {
    pub node_timeout_ms: u64,
    /// Without it, peers use the address that they see.
    pub announced_ip: Option<IpAddr>,
    /// A host name that is announced in place of an address.
    pub announced_name: Option<String>,
    pub port: u16,
    pub second_port: u16,
    pub bus_port: u16,
    pub hostname: String,
    pub zone: String,
    pub requires_full_coverage: bool,
    pub allows_reads_when_down: bool,
    pub allows_replica_migration: bool,
    /// How many working replicas a primary keeps when one leaves for an orphan.
    pub migration_barrier: usize,
    pub never_fails_over: bool,
    /// A replica that has been cut off for this many node timeouts does not stand. 0 is no limit.
    pub replica_validity_factor: u64,
    pub manual_failover_timeout_ms: u64,
    /// How long gossip cannot bring a forgotten node back.
    pub ban_ms: u64,
    /// `durability sync`.
    pub is_sync: bool,
    /// There is an append-only file.
    pub has_journal: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            node_timeout_ms: 15_000,
            announced_ip: None,
            announced_name: None,
            port: 6379,
            second_port: 0,
            bus_port: 16379,
            hostname: String::new(),
            zone: String::new(),
            requires_full_coverage: true,
            allows_reads_when_down: false,
            allows_replica_migration: true,
            migration_barrier: 1,
            never_fails_over: false,
            replica_validity_factor: 10,
            manual_failover_timeout_ms: 5000,
            ban_ms: 60_000,
            is_sync: false,
            has_journal: false,
        }
    }
}

/// The state of this node's keys and of its replication.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct LocalData {
    pub offset: u64,
    pub is_loading: bool,
    /// The node is shutting down.
    pub is_leaving: bool,
    /// A replica holds the whole of its shard's data, as of some moment.
    pub has_copy: bool,
    /// A replica is receiving its primary's stream.
    pub is_following: bool,
    /// A replica is receiving or loading a snapshot.
    pub is_resyncing: bool,
    /// The append-only file has a base, so it is a whole copy as of some moment.
    pub is_on_disk: bool,
    /// When the primary's stream last brought something.
    pub heard_from_primary_ms: Option<u64>,
}
