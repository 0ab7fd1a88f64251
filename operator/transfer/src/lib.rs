//! Backup, restore and live import, for Slotwise, Redis and Valkey alike.
//!
//! Data leaves a `server` the way it does for a replica: as a snapshot, and then as a stream of writes. A [`backup`]
//! stores the snapshots in an `archive`. A [`restore`] and an [`import`] turn each `snapshot` into commands, which a
//! `target` sends to whichever node owns the key.
//!
//! The operator reads a cluster with the same [`slots`] and [`cluster_nodes`].
//!
//! The futures are `Send`, leave the runtime's thread free, and may be dropped at any point.

mod archive;
mod backup;
pub mod cluster_nodes;
mod endpoint;
mod error;
mod import;
mod progress;
mod restore;
mod server;
pub mod slots;
mod snapshot;
mod target;

pub use archive::{Location, Manifest, Part};
pub use backup::backup;
pub use endpoint::Endpoint;
pub use error::Error;
pub use import::{Clash, CutOver, Imported, Lag, SourceLag, SourceState, import};
pub use progress::{Event, Progress, Stage};
pub use restore::{Archive, Summary, restore};
pub use target::Existing;
