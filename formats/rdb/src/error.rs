//! What can go wrong in reading, and where.

use std::{fmt, io};

const SHOWN_KEY_BYTES: usize = 128;

/// A failure to read. For damage inside a compressed or packed string, the offset is that of the string.
#[derive(Debug, thiserror::Error)]
pub struct Error {
    offset: u64,
    key: Option<Box<str>>,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    #[error("{0}")]
    Io(io::Error),
    #[error("the data ends too early")]
    Truncated,
    #[error("this is not an RDB file")]
    NotRdb,
    #[error("RDB version {0} is not supported (1 to 15 and Valkey's 80 are)")]
    UnsupportedVersion(u16),
    #[error("the stored checksum is {stored:016x}, but the data gives {computed:016x}")]
    ChecksumMismatch { stored: u64, computed: u64 },
    #[error("the payload is too short to hold a version and a checksum")]
    MissingFooter,
    #[error("a module has attached its own data to a key, and modules are not supported")]
    Module,
    #[error("its type is \"{0}\", which is not supported")]
    UnsupportedType(&'static str),
    #[error("its type is \"{0}\", which belongs to a module, and modules are not supported")]
    ModuleType(String),
    #[error("the function is in the format of a Redis 7.0 release candidate, which is not supported")]
    PrereleaseFunction,
    #[error("the compressed data expands beyond the limit")]
    TooLarge,
    #[error("type {0} is unknown in this RDB version")]
    UnknownType(u8),
    #[error("{0}")]
    Malformed(&'static str),
}

/// Damage found by code that sees only a slice, and so cannot know the offset.
pub(crate) type Flaw = &'static str;

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.key {
            Some(key) => write!(formatter, "at byte {}: key \"{key}\": {}", self.offset, self.cause),
            None => write!(formatter, "at byte {}: {}", self.offset, self.cause),
        }
    }
}

impl Error {
    pub(crate) fn new(offset: u64, cause: Cause) -> Self {
        Self { offset, key: None, cause }
    }

    pub(crate) fn in_key(self, key: &[u8]) -> Self {
        Self { key: Some(key[..key.len().min(SHOWN_KEY_BYTES)].escape_ascii().to_string().into()), ..self }
    }

    pub(crate) fn malformed(offset: u64, flaw: Flaw) -> Self {
        Self::new(offset, Cause::Malformed(flaw))
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn cause(&self) -> &Cause {
        &self.cause
    }

    /// Whether a DUMP payload was refused for its version or checksum, rather than for its body.
    pub fn is_bad_footer(&self) -> bool {
        matches!(self.cause, Cause::MissingFooter | Cause::UnsupportedVersion(_) | Cause::ChecksumMismatch { .. })
    }
}
