//! A set of integers: their width, their count, then each of them.

use super::{Cursor, Element, Elements};
use crate::error::Flaw;

pub(crate) struct Intset<'a> {
    cursor: Cursor<'a>,
    width: usize,
}

impl<'a> Intset<'a> {
    pub(crate) fn open(bytes: &'a [u8]) -> Result<Self, Flaw> {
        let mut cursor = Cursor::new(bytes, "an intset is cut short");
        let width = cursor.size()?;
        if !matches!(width, 2 | 4 | 8) {
            return Err("an intset has an unknown integer width");
        }
        if cursor.size()?.checked_mul(width) != Some(cursor.rest.len()) {
            return Err("an intset does not have its stated size");
        }
        Ok(Self { cursor, width })
    }
}

impl<'a> Elements<'a> for Intset<'a> {
    fn next_element(&mut self) -> Result<Option<Element<'a>>, Flaw> {
        if self.cursor.is_empty() { Ok(None) } else { self.cursor.signed(self.width).map(Some) }
    }
}
