//! The keyspace of a Slotwise node: a table per database and slot, locked by ranges of slots, with snapshots that
//! never fork.

mod cache;
pub mod codec;
mod entry;
mod keyspace;
mod limits;
mod primitives;
mod reclaim;
mod table;
pub mod types;

pub use entry::Entry;
pub use keyspace::{
    AccessClock, Allocation, CompactionCursor, Counts, ExpiredFields, Expiry, Incident, Key, Keys, Keyspace, LockSet,
    Lookups, Removed, Snapshot, StreamMut, SweepCursor, Whereabouts,
};
pub use limits::{ListPacking, Packing, Packings, SetPacking};
pub use reclaim::{finished_frees, forget_finished_frees, pending_frees};
pub use table::POSITION_BITS;
pub use types::{Kind, Object, Value, WrongType};
