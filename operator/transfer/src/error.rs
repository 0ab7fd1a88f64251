//! What can go wrong. No message holds a password.

use std::io;
use std::path::PathBuf;

use crate::server::is_passing_refusal;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("there is a backup in that place already")]
    BackupExists,
    #[error("there is no manifest.json in that place, and so no finished backup")]
    NoBackup,
    #[error("cannot use manifest.json: {0}")]
    BadManifest(String),
    #[error("the part {file} is missing")]
    MissingPart { file: String },
    #[error("cannot use {file}: {cause}")]
    DamagedPart { file: String, cause: String },
    #[error("cannot use {}: {cause}", path.display())]
    Path { path: PathBuf, cause: io::Error },
    #[error("the storage failed: {0}")]
    Storage(#[from] object_store::Error),
    #[error("the slots {0} are being moved, or have no owner")]
    SlotsMoving(String),
    #[error("the target is not empty: it has {keys} {}", if *keys == 1 { "key" } else { "keys" })]
    TargetNotEmpty { keys: u64 },
    #[error("cannot talk to {node}: {cause}")]
    Unreachable { node: String, cause: io::Error },
    #[error("{node} refused {what}: {reply}")]
    Refused { node: String, what: String, reply: String },
    /// A state that usually passes, such as a failover.
    #[error("{0}")]
    Unavailable(String),
    #[error("{0}")]
    Unsupported(String),
}

impl Error {
    /// Whether trying again later may help.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Storage(_) | Self::SlotsMoving(_) | Self::Unreachable { .. } | Self::Unavailable(_) => true,
            Self::Refused { reply, .. } => is_passing_refusal(reply),
            _ => false,
        }
    }
}
