//! Small collections: strings one after the other, each behind a length of one or two bytes.

use std::ops::Range;

use crate::entry::Entry;
use crate::limits::{PACKED_BYTES, Packing};

const TWO_BYTE_LENGTH: u8 = 0x80;

#[derive(Clone)]
pub(crate) struct Items<'a> {
    bytes: &'a [u8],
    offset: usize,
}

impl<'a> Items<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, offset: 0 }
    }

    /// Where the next item starts.
    #[inline]
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// Each item with the bytes that it takes.
    #[inline]
    pub fn spans(mut self) -> impl Iterator<Item = (Range<usize>, &'a [u8])> + Clone {
        std::iter::from_fn(move || {
            let (start, item) = (self.offset, self.next()?);
            Some((start..self.offset, item))
        })
    }

    #[inline]
    pub fn pairs(mut self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone {
        std::iter::from_fn(move || Some((self.next()?, self.next()?)))
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (header, length) = match self.bytes[self.offset..] {
            [length, ..] if length < TWO_BYTE_LENGTH => (1, usize::from(length)),
            [high, low, ..] => (2, usize::from(u16::from_be_bytes([high & !TWO_BYTE_LENGTH, low]))),
            _ => return None,
        };
        let start = self.offset + header;
        self.offset = start + length;
        Some(&self.bytes[start..self.offset])
    }
}

/// The bytes of the pair that starts with `first`, or else how many pairs there are.
#[inline]
pub(crate) fn find_pair(packed: &[u8], first: &[u8]) -> Result<Range<usize>, usize> {
    let (mut items, mut pairs) = (Items::new(packed), 0);
    loop {
        let start = items.offset();
        match (items.next(), items.next()) {
            (None, _) => return Err(pairs),
            (Some(item), _) if item == first => return Ok(start..items.offset()),
            _ => pairs += 1,
        }
    }
}

/// Whether `items` may be added to `packed`, leaving a collection of `elements`.
#[inline]
pub(crate) fn fits(packed: &[u8], items: &[&[u8]], elements: usize, packing: Packing) -> bool {
    elements <= packing.max_elements
        && items.iter().all(|item| item.len() <= packing.max_element_bytes)
        && packed.len() + encoded_bytes(items) <= PACKED_BYTES
}

/// Replaces the items in `span` of the entry's packed value. The new ones must [fit](fits).
#[inline]
pub(crate) fn replace(entry: &mut Entry, span: Range<usize>, items: &[&[u8]]) {
    let mut room = entry.splice(span, encoded_bytes(items));
    for item in items {
        let [high, low] = (item.len() as u16).to_be_bytes();
        let header = &[high | TWO_BYTE_LENGTH, low][2 - header_bytes(item)..];
        for part in [header, item] {
            let (filled, rest) = room.split_at_mut(part.len());
            filled.copy_from_slice(part);
            room = rest;
        }
    }
}

fn header_bytes(item: &[u8]) -> usize {
    if item.len() < TWO_BYTE_LENGTH.into() { 1 } else { 2 }
}

fn encoded_bytes(items: &[&[u8]]) -> usize {
    items.iter().map(|item| header_bytes(item) + item.len()).sum()
}
