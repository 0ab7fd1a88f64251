//! The Redis Cluster protocol as a state machine with no I/O.

mod id;
mod slot_set;

pub use id::NodeId;
pub use slot_set::{SLOT_COUNT, SlotSet};
