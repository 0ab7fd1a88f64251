//! A run of neighbouring messages in one allocation.
//!
//! A message is its id, as a distance from the block's base, and then either a zero and one value for each of the
//! block's field names, or one more than its number of fields and its own names and values. Numbers take seven bits a
//! byte, and a string follows its length. Deleting a message only forgets where it starts.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use super::{Pairs, StreamId};

/// Offsets in a block have 16 bits. This is also the most that one write copies for a snapshot.
const MAX_BLOCK_BYTES: usize = u16::MAX as usize;

/// A block with longer field names holds few messages whatever the settings say, or no RDB reader of ours would take it.
const LONG_NAMES_BYTES: usize = 4096;
const MAX_MESSAGES_WITH_LONG_NAMES: usize = 100;

const USES_BLOCK_NAMES: u64 = 0;
const MORE_DIGITS: u8 = 0x80;

/// When a stream starts a new block. A message that is bigger than that gets a block to itself.
#[derive(Debug, Clone, Copy)]
pub struct BlockLimits {
    max_messages: usize,
    max_bytes: usize,
}

impl BlockLimits {
    /// From the settings, where 0 is no limit.
    #[inline]
    pub fn new(max_messages: u64, max_bytes: u64) -> Self {
        let bounded =
            |limit: u64| if limit == 0 { MAX_BLOCK_BYTES } else { limit.min(MAX_BLOCK_BYTES as u64) as usize };
        Self { max_messages: bounded(max_messages), max_bytes: bounded(max_bytes) }
    }
}

impl Default for BlockLimits {
    fn default() -> Self {
        Self::new(100, 4096)
    }
}

/// What Redis calls an entry of a stream.
#[derive(Clone)]
pub struct Message<'a> {
    pub id: StreamId,
    pub fields: Fields<'a>,
}

/// Each field's name with its value.
#[derive(Clone)]
pub struct Fields<'a> {
    /// `None` if the names lie between the values.
    names: Option<&'a [u8]>,
    values: &'a [u8],
    remaining: usize,
}

impl<'a> Iterator for Fields<'a> {
    type Item = (&'a [u8], &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.remaining = self.remaining.checked_sub(1)?;
        let name = take_string(self.names.as_mut().unwrap_or(&mut self.values));
        Some((name, take_string(&mut self.values)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for Fields<'_> {}

#[derive(Clone)]
pub(crate) struct Block {
    base: StreamId,
    /// Their number, and then the names. Neighbouring blocks with the same names share them.
    names: Arc<[u8]>,
    bytes: Vec<u8>,
    /// Where each message that has not been deleted starts.
    starts: Vec<u16>,
    /// With the deleted ones.
    appended: usize,
}

impl Block {
    /// A block for messages from `base` on, which mostly have these fields.
    pub(super) fn new<'a>(base: StreamId, pairs: impl Pairs<'a>) -> Self {
        let mut names = Vec::new();
        put_number(&mut names, pairs.len() as u64);
        pairs.for_each(|(name, _)| put_string(&mut names, name));
        Self { base, names: names.into(), bytes: Vec::new(), starts: Vec::new(), appended: 0 }
    }

    /// A block for more messages like those in this one.
    pub(super) fn sequel(&self, base: StreamId) -> Self {
        let bytes = Vec::with_capacity(self.bytes.len().min(MAX_BLOCK_BYTES));
        Self { base, names: Arc::clone(&self.names), bytes, starts: Vec::with_capacity(self.appended), appended: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.starts.len()
    }

    pub(super) fn has_names_of<'a>(&self, mut pairs: impl Pairs<'a>) -> bool {
        let mut names: &[u8] = &self.names;
        take_number(&mut names) == pairs.len() as u64 && pairs.all(|(name, _)| name == take_string(&mut names))
    }

    pub(super) fn has_room<'a>(&self, pairs: impl Pairs<'a>, shares_names: bool, limits: BlockLimits) -> bool {
        let bytes: usize =
            pairs.map(|(name, value)| 1 + value.len() + if shares_names { 0 } else { 1 + name.len() }).sum();
        let repeats_too_much = self.names.len() > LONG_NAMES_BYTES && self.appended >= MAX_MESSAGES_WITH_LONG_NAMES;
        !repeats_too_much && self.appended < limits.max_messages && self.bytes.len() + bytes <= limits.max_bytes
    }

    /// Uses the copy of its names that is among those `known`, or adds its own.
    pub(super) fn share_names(&mut self, known: &mut HashSet<Arc<[u8]>>) {
        match known.get(&self.names) {
            Some(names) => self.names = Arc::clone(names),
            None => _ = known.insert(Arc::clone(&self.names)),
        }
    }

    /// The block must be new or [have room](Self::has_room), and `id` must be beyond those that it holds.
    pub(super) fn push<'a>(&mut self, id: StreamId, pairs: impl Pairs<'a>, shares_names: bool) {
        self.starts.push(self.bytes.len() as u16);
        self.appended += 1;
        let bytes = &mut self.bytes;
        put_number(bytes, id.ms - self.base.ms);
        put_number(bytes, if id.ms == self.base.ms { id.sequence - self.base.sequence } else { id.sequence });
        put_number(bytes, if shares_names { USES_BLOCK_NAMES } else { pairs.len() as u64 + 1 });
        for (name, value) in pairs {
            if !shares_names {
                put_string(bytes, name);
            }
            put_string(bytes, value);
        }
    }

    pub(super) fn forget(&mut self, indices: Range<usize>) {
        self.starts.drain(indices);
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
        self.starts.shrink_to_fit();
    }

    pub(super) fn count_before(&self, id: StreamId) -> usize {
        self.starts.partition_point(|start| self.id_at(*start).0 < id)
    }

    /// The indices of the messages from `start` to `end`, both included.
    pub(super) fn span(&self, start: StreamId, end: StreamId) -> Range<usize> {
        let past = end.successor().map_or(self.len(), |next| self.count_before(next));
        let first = if start <= self.base { 0 } else { self.count_before(start) };
        first.min(past)..past
    }

    pub(crate) fn messages(&self) -> impl ExactSizeIterator<Item = Message<'_>> {
        (0..self.len()).map(move |index| self.message(index))
    }

    pub(super) fn message(&self, index: usize) -> Message<'_> {
        let (id, mut values) = self.id_at(self.starts[index]);
        let (names, count) = match take_number(&mut values) {
            USES_BLOCK_NAMES => {
                let mut names: &[u8] = &self.names;
                let count = take_number(&mut names);
                (Some(names), count)
            }
            one_more => (None, one_more - 1),
        };
        Message { id, fields: Fields { names, values, remaining: count as usize } }
    }

    pub(super) fn memory_usage(&self) -> usize {
        let names = self.names.len() / Arc::strong_count(&self.names);
        size_of::<Self>() + 2 * size_of::<usize>() + names + self.bytes.capacity() + 2 * self.starts.capacity()
    }

    /// With the bytes that follow it.
    fn id_at(&self, start: u16) -> (StreamId, &[u8]) {
        let mut rest = &self.bytes[usize::from(start)..];
        let later_ms = take_number(&mut rest);
        let sequence = take_number(&mut rest) + if later_ms == 0 { self.base.sequence } else { 0 };
        (StreamId { ms: self.base.ms + later_ms, sequence }, rest)
    }
}

#[inline]
fn put_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= u64::from(MORE_DIGITS) {
        bytes.push(number as u8 | MORE_DIGITS);
        number >>= 7;
    }
    bytes.push(number as u8);
}

#[inline]
fn put_string(bytes: &mut Vec<u8>, string: &[u8]) {
    put_number(bytes, string.len() as u64);
    bytes.extend_from_slice(string);
}

#[inline]
fn take_number(bytes: &mut &[u8]) -> u64 {
    let (mut number, mut shift) = (0u64, 0u32);
    while let Some(&byte) = bytes.split_off_first() {
        number |= u64::from(byte & !MORE_DIGITS) << shift;
        if byte < MORE_DIGITS {
            break;
        }
        shift += 7;
    }
    number
}

#[inline]
fn take_string<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let length = take_number(bytes) as usize;
    let whole = *bytes;
    let (string, rest) = whole.split_at(length);
    *bytes = rest;
    string
}
