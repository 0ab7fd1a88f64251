//! The Slotwise operator: it turns a `RedisCluster` resource into a serving cluster, and keeps it that way.
//!
//! One [`reconcile`] pass observes the nodes, asks the pure [`plan`]ner for the next steps, takes them, and reports.
//! Only the [`platform`] knows whether the nodes are [`kubernetes`] pods or [`local`] processes.

mod act;
pub mod api;
pub mod cli;
pub mod credentials;
pub mod kubernetes;
pub mod local;
pub mod metrics;
pub mod node;
pub mod observation;
mod pace;
pub mod plan;
pub mod platform;
pub mod reconcile;
pub mod report;
pub mod settings;
pub mod terminal;

pub use slotwise_transfer::slots;
