//! Entries to and from RDB.

mod hash;
mod list;
mod set;
mod sorted_set;
mod stream;

pub use slotwise_rdb::write::Compression;
use slotwise_rdb::{self as rdb, StreamRevision, ValueType, Version, write};

use crate::types::{Kind, Value};
use crate::{Entry, Packings};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Format {
    /// That of the file or payload. It must hold the data, except for consumers' active times, which are left out.
    pub version: Version,
    pub compression: Compression,
}

/// Collects encoded bytes. A big value is passed on in pieces, so that it is never in memory twice.
pub trait Output {
    fn buffer(&mut self) -> &mut Vec<u8>;

    fn format(&self) -> Format {
        Format { version: Version::Valkey80, compression: Compression::Off }
    }

    #[inline]
    fn string(&mut self, bytes: &[u8]) {
        self.format().compression.string(self.buffer(), bytes);
    }

    /// Called between the elements of a big value, and never under a lock.
    fn checkpoint(&mut self) {}
}

impl Output for Vec<u8> {
    fn buffer(&mut self) -> &mut Vec<u8> {
        self
    }
}

/// Appends in a given format, and never passes anything on.
impl Output for (&mut Vec<u8>, Format) {
    fn buffer(&mut self) -> &mut Vec<u8> {
        self.0
    }

    fn format(&self) -> Format {
        self.1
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
    if let Some(expiry_ms) = entry.expiry_ms() {
        write::expiry_ms(out.buffer(), expiry_ms);
    }
    let value_type = value_type(entry, out.format().version);
    out.buffer().push(value_type as u8);
    out.string(entry.key());
    write_value(out, entry, value_type);
}

/// The value as `DUMP` gives it, uncompressed.
pub fn dump(entry: &Entry) -> Vec<u8> {
    dump_as(entry, Format::oldest_for(entry, Compression::Off))
}

pub fn dump_as(entry: &Entry, format: Format) -> Vec<u8> {
    let value_type = value_type(entry, format.version);
    let mut payload = vec![value_type as u8];
    write_value(&mut (&mut payload, format), entry, value_type);
    rdb::dump::seal(&mut payload, format.version);
    payload
}

impl Format {
    /// In the oldest version that holds all of this value, so that the most servers load it.
    pub fn oldest_for(entry: &Entry, compression: Compression) -> Self {
        let version = match entry.as_stream() {
            Ok(stream) => Version::oldest_for(stream.revision(), false),
            Err(_) => version(entry.has_expiring_fields()),
        };
        Self { version, compression }
    }
}

/// The oldest version that can hold data without streams.
pub fn version(has_expiring_fields: bool) -> Version {
    Version::oldest_for(StreamRevision::default(), has_expiring_fields)
}

fn value_type(entry: &Entry, version: Version) -> ValueType {
    match entry.kind() {
        Kind::String => ValueType::String,
        Kind::List => ValueType::List,
        Kind::Set => ValueType::Set,
        Kind::SortedSet => ValueType::SortedSet,
        Kind::Hash if !entry.has_expiring_fields() => ValueType::Hash,
        Kind::Hash if version == Version::Valkey80 => ValueType::HashWithExpiries,
        Kind::Hash => ValueType::HashWithRelativeExpiries,
        Kind::Stream => entry.as_stream().map(|each| stream::revision(each, version)).unwrap_or_default().value_type(),
    }
}

fn write_value(out: &mut impl Output, entry: &Entry, value_type: ValueType) {
    if let Ok(bytes) = entry.as_string() {
        out.string(bytes);
    } else if let Ok(list) = entry.as_list() {
        list::write(out, list);
    } else if let Ok(set) = entry.as_set() {
        set::write(out, set);
    } else if let Ok(set) = entry.as_sorted_set() {
        sorted_set::write(out, set);
    } else if let Ok(hash) = entry.as_hash() {
        hash::write(out, hash, value_type);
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
        out.string(string);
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
