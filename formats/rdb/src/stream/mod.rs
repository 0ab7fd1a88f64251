//! Streams and their consumer groups.
//!
//! A stream is stored as nodes, each a base id and a listpack. The listpack opens with its counts of live and deleted
//! entries, a list of field names and a zero. An entry is then its flags, its id as a difference from the base, either
//! just values for the node's names or a count with its own names and values, and how many elements all that took.

mod decode;
pub(crate) mod idempotence;
pub mod parts;
pub(crate) mod write;

use std::fmt;
use std::sync::Arc;

pub(crate) use decode::read;

use crate::{Idempotence, Strings, ValueType};

const FLAG_DELETED: i64 = 1;
const FLAG_NODE_FIELDS: i64 = 2;
/// Stands for a count of entries read that is not known.
const UNKNOWN_COUNT: u64 = u64::MAX;

/// The encodings that can be written, each named for what it adds to the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum StreamRevision {
    /// How many entries were added, and how many each group has read.
    #[default]
    Counters,
    /// When each consumer last got a message, apart from when it last asked.
    ActiveTimes,
    Idempotence,
    /// Pending entries that their consumers have given back.
    Releases,
}

impl StreamRevision {
    pub const ALL: [Self; 4] = [Self::Counters, Self::ActiveTimes, Self::Idempotence, Self::Releases];

    pub fn value_type(self) -> ValueType {
        match self {
            Self::Counters => ValueType::Stream,
            Self::ActiveTimes => ValueType::StreamWithActiveTimes,
            Self::Idempotence => ValueType::StreamWithIdempotence,
            Self::Releases => ValueType::StreamWithReleases,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stream {
    /// In rising order of id.
    pub entries: Vec<StreamEntry>,
    pub last_id: StreamId,
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
    pub groups: Vec<ConsumerGroup>,
    /// Read from version 9 or older, where groups do not say how many entries they have read.
    pub predates_counters: bool,
    pub idempotence: Idempotence,
}

impl Stream {
    /// The oldest that holds all of it.
    pub fn revision(&self) -> StreamRevision {
        let mut consumers = self.groups.iter().flat_map(|group| &group.consumers);
        if self.groups.iter().any(|group| !group.released.is_empty()) {
            StreamRevision::Releases
        } else if self.idempotence != Idempotence::default() {
            StreamRevision::Idempotence
        } else if consumers.any(|consumer| consumer.active_at_ms != Some(consumer.seen_at_ms)) {
            StreamRevision::ActiveTimes
        } else {
            StreamRevision::Counters
        }
    }
}

/// The fields of a stream entry, each with its value.
pub trait Pairs<'a>: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {}

impl<'a, I: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone> Pairs<'a> for I {}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId {
    pub ms: u64,
    pub sequence: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StreamEntry {
    pub id: StreamId,
    /// Shared as in the file. A copy for each entry would let a small input take quadratic memory.
    pub fields: Arc<Strings>,
    /// One for each field.
    pub values: Strings,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ConsumerGroup {
    pub name: Vec<u8>,
    pub last_delivered_id: StreamId,
    pub entries_read: Option<u64>,
    /// In rising order of id. Each belongs to exactly one of the consumers, or is released.
    pub pending: Vec<PendingEntry>,
    pub consumers: Vec<Consumer>,
    /// The pending entries that no consumer holds, in the order in which they were given back.
    pub released: Vec<StreamId>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PendingEntry {
    pub id: StreamId,
    pub delivered_at_ms: i64,
    pub delivery_count: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Consumer {
    pub name: Vec<u8>,
    pub seen_at_ms: i64,
    /// Stored only from version 11 on. Older data reads back with `seen_at_ms` here.
    pub active_at_ms: Option<i64>,
    pub pending: Vec<StreamId>,
}

impl StreamEntry {
    pub fn new<'a>(id: StreamId, pairs: impl IntoIterator<Item = (&'a [u8], &'a [u8])>) -> Self {
        let (mut fields, mut values) = (Strings::default(), Strings::default());
        for (field, value) in pairs {
            fields.push(field);
            values.push(value);
        }
        Self { id, fields: Arc::new(fields), values }
    }

    /// Each field with its value.
    pub fn pairs(&self) -> impl ExactSizeIterator<Item = (&[u8], &[u8])> + Clone {
        self.fields.iter().zip(self.values.iter())
    }
}

impl StreamId {
    pub const MIN: Self = Self { ms: 0, sequence: 0 };
    pub const MAX: Self = Self { ms: u64::MAX, sequence: u64::MAX };

    #[inline]
    pub fn successor(self) -> Option<Self> {
        self.to_number().checked_add(1).map(Self::from_number)
    }

    #[inline]
    pub fn predecessor(self) -> Option<Self> {
        self.to_number().checked_sub(1).map(Self::from_number)
    }

    fn from_number(both: u128) -> Self {
        Self { ms: (both >> 64) as u64, sequence: both as u64 }
    }

    fn to_number(self) -> u128 {
        (u128::from(self.ms) << 64) | u128::from(self.sequence)
    }

    fn from_bytes(bytes: [u8; 16]) -> Self {
        Self::from_number(u128::from_be_bytes(bytes))
    }

    fn to_bytes(self) -> [u8; 16] {
        self.to_number().to_be_bytes()
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.ms, self.sequence)
    }
}
