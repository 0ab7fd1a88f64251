//! List elements one after the other, each with its length on both sides so that they read from either end.
//!
//! A length below 255 is one byte. Any other is four, with a byte of 255 on their outer side.

use std::ops::Range;

const LONG: u8 = u8::MAX;
const LONG_BYTES: usize = 5;

/// The elements that are left, which it gives up from either end.
#[derive(Clone, Copy, Default)]
pub(super) struct Run<'a> {
    pub bytes: &'a [u8],
    pub len: usize,
}

impl Run<'_> {
    /// Where the element at `index` starts, found from the nearer end.
    #[inline]
    pub fn offset(mut self, index: usize) -> usize {
        let total_bytes = self.bytes.len();
        if index <= self.len / 2 {
            self.by_ref().take(index).for_each(drop);
            total_bytes - self.bytes.len()
        } else {
            let after = self.len - index;
            self.by_ref().rev().take(after).for_each(drop);
            self.bytes.len()
        }
    }

    /// The bytes of the elements at these indices, which must exist.
    #[inline]
    pub fn span(self, indices: Range<usize>) -> Range<usize> {
        let start = self.offset(indices.start);
        start..start + Run { bytes: &self.bytes[start..], len: self.len - indices.start }.offset(indices.len())
    }

    #[inline]
    pub fn slice(self, indices: Range<usize>) -> Self {
        Self { len: indices.len(), bytes: &self.bytes[self.span(indices)] }
    }
}

impl<'a> Iterator for Run<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (side, length) = match *self.bytes {
            [LONG, a, b, c, d, ..] => (LONG_BYTES, u32::from_le_bytes([a, b, c, d]) as usize),
            [length, ..] => (1, usize::from(length)),
            [] => return None,
        };
        let element = &self.bytes[side..side + length];
        *self = Self { bytes: &self.bytes[length + 2 * side..], len: self.len - 1 };
        Some(element)
    }
}

impl<'a> DoubleEndedIterator for Run<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<&'a [u8]> {
        let (side, length) = match *self.bytes {
            [.., a, b, c, d, LONG] => (LONG_BYTES, u32::from_le_bytes([a, b, c, d]) as usize),
            [.., length] => (1, usize::from(length)),
            [] => return None,
        };
        let (rest, last) = self.bytes.split_at(self.bytes.len() - length - 2 * side);
        *self = Self { bytes: rest, len: self.len - 1 };
        Some(&last[side..side + length])
    }
}

#[inline]
pub(super) fn encoded_bytes(element: &[u8]) -> usize {
    element.len() + if element.len() < LONG.into() { 2 } else { 2 * LONG_BYTES }
}

/// Fills `room`, which is [`encoded_bytes`] long.
#[inline]
pub(super) fn encode(room: &mut [u8], element: &[u8]) {
    let (side, end) = ((room.len() - element.len()) / 2, room.len());
    room[side..end - side].copy_from_slice(element);
    if side == 1 {
        (room[0], room[end - 1]) = (element.len() as u8, element.len() as u8);
    } else {
        let [a, b, c, d] = u32::try_from(element.len()).expect("the protocol bounds elements").to_le_bytes();
        room[..side].copy_from_slice(&[LONG, a, b, c, d]);
        room[end - side..].copy_from_slice(&[a, b, c, d, LONG]);
    }
}
