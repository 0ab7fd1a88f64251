//! The append-only file of Redis 7: a [`Manifest`] lists parts, and each part is an optional RDB snapshot followed by
//! commands, which [`read_commands`] reads. Any bytes give a result or an [`Error`], in memory bounded by their length.

mod commands;
mod manifest;

pub use commands::{Record, read_commands};
pub use manifest::{Manifest, Part};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
pub struct Error {
    pub offset: u64,
    pub cause: String,
}

impl Error {
    pub fn new(offset: u64, cause: impl ToString) -> Self {
        Self { offset, cause: cause.to_string() }
    }
}
