//! Entries to and from RDB.

mod hash;
mod list;
mod set;
mod sorted_set;
mod stream;

use slotwise_rdb::{self as rdb, ValueType, Version, write};

use crate::types::{Kind, Value};
use crate::{Entry, Packings};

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
    ScoreIsNotANumber,
}

impl std::fmt::Display for DecodeError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Empty => formatter.write_str("the collection is empty"),
            Self::DuplicateElement => formatter.write_str("an element occurs twice"),
            Self::ScoreIsNotANumber => formatter.write_str("a score is not a number"),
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
    rdb::dump::seal(&mut payload, version(entry.has_expiring_fields()));
    payload
}

/// The oldest version that can hold the data, so that the most servers load it.
pub fn version(has_expiring_fields: bool) -> Version {
    if has_expiring_fields { Version::Valkey80 } else { Version::Redis10 }
}

fn value_type(entry: &Entry) -> ValueType {
    match entry.kind() {
        Kind::String => ValueType::String,
        Kind::List => ValueType::List,
        Kind::Set => ValueType::Set,
        Kind::SortedSet => ValueType::SortedSet,
        Kind::Hash if entry.has_expiring_fields() => ValueType::HashWithExpiries,
        Kind::Hash => ValueType::Hash,
        Kind::Stream => ValueType::Stream,
    }
}

fn write_value(out: &mut impl Output, entry: &Entry) {
    if let Ok(bytes) = entry.as_string() {
        write::string(out.buffer(), bytes);
    } else if let Ok(list) = entry.as_list() {
        list::write(out, list);
    } else if let Ok(set) = entry.as_set() {
        set::write(out, set);
    } else if let Ok(set) = entry.as_sorted_set() {
        sorted_set::write(out, set);
    } else if let Ok(hash) = entry.as_hash() {
        hash::write(out, hash, entry.has_expiring_fields());
    } else if let Ok(stream) = entry.as_stream() {
        stream::write(out, stream);
    }
}

/// Builds the value that an RDB record or a `DUMP` payload describes.
#[inline]
pub fn decode<'a>(value: rdb::Value<'a>, packings: Packings) -> Result<Value<'a>, DecodeError> {
    match value {
        rdb::Value::String(bytes) => Ok(Value::string(bytes)),
        rdb::Value::List(elements) => list::decode(elements, packings.list),
        rdb::Value::Set(members) => set::decode(members, packings.set),
        rdb::Value::SortedSet { members, scores } => sorted_set::decode(members, scores, packings.sorted_set),
        rdb::Value::Hash { fields_and_values, expiries_ms } => {
            hash::decode(fields_and_values, expiries_ms, packings.hash)
        }
        rdb::Value::Stream(source) => Ok(stream::decode(source)),
    }
}

fn write_strings<'a>(out: &mut impl Output, len: usize, strings: impl Iterator<Item = &'a [u8]>) {
    write::length(out.buffer(), len as u64);
    for string in strings {
        write::string(out.buffer(), string);
        out.checkpoint();
    }
}

/// Accepts a collection that has as many elements as it was given.
fn checked((value, len): (Value<'static>, usize), expected: usize) -> Result<Value<'static>, DecodeError> {
    match len {
        0 => Err(DecodeError::Empty),
        _ if len < expected => Err(DecodeError::DuplicateElement),
        _ => Ok(value),
    }
}
