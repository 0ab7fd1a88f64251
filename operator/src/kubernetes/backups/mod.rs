//! Backups to S3-compatible storage, their schedule, and restoring one into a new cluster.
//!
//! The data moves in [`jobs`], beside the passes. All that must outlive the operator is in a status or in the storage:
//! a job that is missing is simply started again.

mod attempts;
mod bootstrap;
mod controller;
mod cron;
mod jobs;
mod nodes;
mod retention;
mod schedule;
mod storage;
mod take;
mod transport;

pub use bootstrap::restore;
pub use controller::run;
pub use jobs::Transfers;
pub use schedule::time_to_next;

/// On a RedisBackup that a schedule made: the uid of the cluster. A successor of the same name leaves it alone.
const SCHEDULED_BY: &str = "slotwise.dev/scheduled-by";
