//! Errors that every reader of a socket or a file needs.

use std::io;

/// What was read breaks its protocol or format.
pub fn invalid_data(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}
