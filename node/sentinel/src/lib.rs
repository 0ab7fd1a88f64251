//! The Redis Sentinel protocol as a state machine with no I/O.
//!
//! A driver gives the [`Engine`] the time, what happens on its links, the addresses of names, and commands. It then
//! takes an [`Output`]: whether to save the [`Config`], what to publish and run, and what to send.
//!
//! A *group* is one primary with its replicas, under a name. A *peer* is another Sentinel that watches it.

mod address;
mod config;
mod engine;
mod limits;
mod output;
mod refusal;
mod timing;
pub mod wire;

pub use address::Address;
pub use config::{Config, ConfigError, GroupConfig, Line, Options, Policy};
pub use engine::{Crashes, Engine, FailoverMode, Fields, Listener};
pub use limits::TICK_MS;
pub use output::{Event, Importance, LinkId, Output, Script, Transmit};
pub use refusal::Refusal;
pub use slotwise_cluster::NodeId;
pub use timing::Timing;

/// The words of a command or of a config line.
pub type Words<'a> = &'a [&'a [u8]];
