//! The per-slot keyspace of a Slotwise node, with fork-free snapshots.
