//! The compact encodings that hold a whole collection in one string.

pub(crate) mod intset;
pub(crate) mod listpack;
pub(crate) mod ziplist;
pub(crate) mod zipmap;

use crate::error::Flaw;
use crate::{Strings, integer};

/// Ends a listpack, a ziplist and a zipmap.
const END: u8 = 0xff;
/// Stands in a header for a count that does not fit there.
const UNCOUNTED: u16 = u16::MAX;

/// An item of a packed collection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Element<'a> {
    Integer(i64),
    Bytes(&'a [u8]),
}

impl Element<'_> {
    pub(crate) fn push_to(self, strings: &mut Strings) {
        match self {
            Self::Integer(value) => strings.push_with(|bytes| integer::append_decimal(bytes, value)),
            Self::Bytes(bytes) => strings.push(bytes),
        }
    }
}

/// A packed collection that is read from front to back.
pub(crate) trait Elements<'a> {
    /// The next element, or `None` at a sound end.
    fn next_element(&mut self) -> Result<Option<Element<'a>>, Flaw>;

    fn required(&mut self) -> Result<Element<'a>, Flaw> {
        self.next_element()?.ok_or("a packed collection ends within an entry")
    }

    fn integer(&mut self) -> Result<i64, Flaw> {
        match self.required()? {
            Element::Integer(value) => Ok(value),
            Element::Bytes(text) => integer::parse_canonical(text).ok_or("text stands in the place of an integer"),
        }
    }
}

/// Reads a slice, failing with a given flaw where it runs out.
pub(crate) struct Cursor<'a> {
    rest: &'a [u8],
    too_short: Flaw,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(bytes: &'a [u8], too_short: Flaw) -> Self {
        Self { rest: bytes, too_short }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8], Flaw> {
        let (taken, rest) = self.rest.split_at_checked(count).ok_or(self.too_short)?;
        self.rest = rest;
        Ok(taken)
    }

    pub(crate) fn byte(&mut self) -> Result<u8, Flaw> {
        Ok(self.take(1)?[0])
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Flaw> {
        let mut array = [0u8; N];
        array.copy_from_slice(self.take(N)?);
        Ok(array)
    }

    /// A little-endian size of four bytes.
    fn size(&mut self) -> Result<usize, Flaw> {
        Ok(u32::from_le_bytes(self.array()?) as usize)
    }

    fn bytes(&mut self, count: usize) -> Result<Element<'a>, Flaw> {
        self.take(count).map(Element::Bytes)
    }

    /// A little-endian signed integer of 1 to 8 bytes.
    fn signed(&mut self, width: usize) -> Result<Element<'a>, Flaw> {
        let mut bytes = [0u8; 8];
        bytes[8 - width..].copy_from_slice(self.take(width)?);
        Ok(Element::Integer(i64::from_le_bytes(bytes) >> (64 - 8 * width)))
    }

    /// Checks the state just after an end marker.
    fn finish(&self, stated_count: u16, count: usize) -> Result<Option<Element<'a>>, Flaw> {
        if !self.is_empty() {
            return Err("a packed collection has bytes after its end");
        }
        if stated_count != UNCOUNTED && usize::from(stated_count) != count {
            return Err("a packed collection does not have its stated number of elements");
        }
        Ok(None)
    }
}
