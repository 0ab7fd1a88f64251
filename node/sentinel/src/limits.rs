//! Bounds on what files, clients and peers can ask for.

/// How often the driver calls [`Engine::handle_tick`](crate::Engine::handle_tick).
pub const TICK_MS: u64 = 100;

/// Epochs travel as signed integers.
pub const MAX_EPOCH: u64 = i64::MAX as u64;

/// Over thirty years, and far from overflowing when durations are added and multiplied.
pub const MAX_DURATION_MS: u64 = 1 << 40;

/// Each one takes connections, and anybody who may publish can name more.
pub const MAX_SERVERS_IN_GROUP: usize = 512;
pub const MAX_PEERS_IN_GROUP: usize = 128;

/// Beyond this, the host names that no group uses are forgotten.
pub const MAX_NAMES: usize = 4096;
/// A look-up may take a thread of the driver's for seconds.
pub const MAX_LOOKUPS_AT_ONCE: usize = 64;

/// The longest answer is `INFO`, at a few kilobytes.
pub const MAX_ANSWER_BYTES: usize = 1 << 20;
/// The deepest answer is that of `EXEC`.
pub const MAX_ANSWER_DEPTH: usize = 4;
