//! The Redis Cluster protocol as a state machine with no I/O.
//!
//! A driver gives the [`Engine`] the time, the state of the local data, packets and commands. It then takes an
//! [`Output`]: whether to save the [`Topology`], what the rest of the node must do, and what to send.

mod engine;
mod gate;
mod id;
mod input;
mod output;
mod slot_set;
mod topology;
pub mod wire;

pub use engine::{Engine, FailoverMode, Health, LinkSummary, Offer, Refusal, Rule, SlotAction, Traffic};
pub use gate::{Confirmations, Gate, Passage, Terms, Ticket};
pub use id::NodeId;
pub use input::{LocalData, Settings};
pub use output::{Event, LinkId, Output, Save, Transmit, Upstream};
pub use slot_set::{SLOT_COUNT, SlotSet};
pub use topology::{
    Address, Amendment, Charter, CopyId, Entry, Ledger, Liveness, Member, ParseError, Role, Stamp, Topology, Voters,
};
