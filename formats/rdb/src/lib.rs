//! A streaming reader and writer of RDB files and DUMP payloads.
//!
//! [`Reader`] takes versions 1 to 15 and Valkey's 80, in every encoding, and lends out one record at a time from
//! buffers that it reuses. Its memory follows the bytes that have arrived, never a length that the input claims.
//! [`mod@write`] produces the plain encodings that every peer loads, and [`dump`] frames a single value.

mod checksum;
mod decode;
pub mod dump;
mod encoding;
mod error;
mod format;
mod input;
mod integer;
mod lzf;
mod module;
mod packed;
mod reader;
mod record;
mod stream;
mod strings;
mod template;
pub mod write;

pub use checksum::Checksum;
pub use dump::Decoder;
pub use error::{Cause, Error};
pub use format::{ValueType, Version};
pub use reader::Reader;
pub use record::{KeyRecord, Record, Value};
pub use stream::idempotence::{Idempotence, IdempotenceLimits, Producer, content_id};
pub use stream::{Consumer, ConsumerGroup, Pairs, PendingEntry, Stream, StreamEntry, StreamId, StreamRevision};
pub use strings::Strings;
