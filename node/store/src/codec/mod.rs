//! Entries to and from RDB.

mod hash;

use slotwise_rdb::{self as rdb, ValueType, Version, write};

use crate::types::{Kind, Value};
use crate::{Entry, Packing};

/// Collects encoded bytes. A big value is passed on in pieces, so that it is never in memory twice.
pub trait Output {
    fn buffer(&mut self) -> &mut Vec<u8>;

    /// Called between the elements of a big value, and never under a lock.
    fn checkpoint(&mut self) {}
}

impl Output for Vec<u8> {
    fn buffer(&mut self) -> &mut Vec<u8> {
        self
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecodeError {
    /// A collection with nothing in it, which cannot be a key.
    Empty,
    DuplicateElement,
    Unsupported(&'static str),
}

impl std::fmt::Display for DecodeError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Empty => formatter.write_str("the collection is empty"),
            Self::DuplicateElement => formatter.write_str("an element occurs twice"),
            Self::Unsupported(what) => write!(formatter, "{what} are not supported"),
        }
    }
}

/// Writes an entry as a record of an RDB file.
pub fn write_record(out: &mut impl Output, entry: &Entry) {
    let buffer = out.buffer();
    if let Some(expiry_ms) = entry.expiry_ms() {
        write::expiry_ms(buffer, expiry_ms);
    }
    buffer.push(value_type(entry) as u8);
    write::string(buffer, entry.key());
    write_value(out, entry);
}

/// The value as `DUMP` gives it.
pub fn dump(entry: &Entry) -> Vec<u8> {
    let mut payload = vec![value_type(entry) as u8];
    write_value(&mut payload, entry);
    rdb::dump::seal(&mut payload, Version::Redis10);
    payload
}

fn value_type(entry: &Entry) -> ValueType {
    match entry.kind() {
        Kind::String => ValueType::String,
        Kind::List => ValueType::List,
        Kind::Set => ValueType::Set,
        Kind::SortedSet => ValueType::SortedSet,
        Kind::Hash => ValueType::Hash,
        Kind::Stream => ValueType::Stream,
    }
}

fn write_value(out: &mut impl Output, entry: &Entry) {
    if let Ok(bytes) = entry.as_string() {
        write::string(out.buffer(), bytes);
    } else if let Ok(hash) = entry.as_hash() {
        hash::write(out, hash);
    }
}

/// Builds the value that an RDB record or a `DUMP` payload describes.
#[inline]
pub fn decode<'a>(value: rdb::Value<'a>, packing: Packing) -> Result<Value<'a>, DecodeError> {
    match value {
        rdb::Value::String(bytes) => Ok(Value::string(bytes)),
        rdb::Value::Hash { fields_and_values, expiries_ms: [] } => hash::decode(fields_and_values, packing),
        rdb::Value::Hash { .. } => Err(DecodeError::Unsupported("hashes with field expiry")),
        rdb::Value::List(_) => Err(DecodeError::Unsupported("lists")),
        rdb::Value::Set(_) => Err(DecodeError::Unsupported("sets")),
        rdb::Value::SortedSet { .. } => Err(DecodeError::Unsupported("sorted sets")),
        rdb::Value::Stream(_) => Err(DecodeError::Unsupported("streams")),
    }
}
