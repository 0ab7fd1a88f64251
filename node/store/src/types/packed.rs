//! Small collections: strings one after the other, each behind a length of one or two bytes. A hash may have two bytes
//! with the number of a [shared name](names) instead.

use std::ops::Range;

use super::hash::names;
use crate::entry::Entry;
use crate::limits::{PACKED_BYTES, Packing, SHARED_NAMES};

const TWO_BYTE_LENGTH: u8 = 0x80;
const SHARED_NAME: u8 = 0xc0;
const _: () = assert!(PACKED_BYTES < 1 << 14 && SHARED_NAMES <= 1 << 14, "two bits tell a length from a number");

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
            [high, low, ..] if high >= SHARED_NAME => {
                self.offset += 2;
                return Some(names::name(u16::from_be_bytes([high & !SHARED_NAME, low])));
            }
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
    write(entry.splice(span, encoded_bytes(items)), items);
}

/// As [`replace`], for the second item of the pair in `span`.
#[inline]
pub(crate) fn replace_second(entry: &mut Entry, span: Range<usize>, second: &[u8]) {
    let mut items = Items { bytes: entry.inline().unwrap_or_default(), offset: span.start };
    items.next();
    replace(entry, items.offset..span.end, &[second]);
}

/// As [`replace`], with a pair whose first item is the shared name of this number.
#[inline]
pub(crate) fn replace_with_named(entry: &mut Entry, span: Range<usize>, number: u16, value: &[u8]) {
    let (name, room) = entry.splice(span, 2 + encoded_bytes(&[value])).split_at_mut(2);
    let [high, low] = number.to_be_bytes();
    name.copy_from_slice(&[high | SHARED_NAME, low]);
    write(room, &[value]);
}

#[inline]
fn write(mut room: &mut [u8], items: &[&[u8]]) {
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
