//! The oldest small hash: fields and values in turn, each value with spare bytes after it.

use super::{Cursor, END, Element, Elements, UNCOUNTED};
use crate::error::Flaw;

/// As a length, says that four bytes of length follow. As the count of fields, says that it is unknown.
const LARGE: u8 = 254;

pub(crate) struct Zipmap<'a> {
    cursor: Cursor<'a>,
    stated_count: u16,
    count: usize,
}

impl<'a> Zipmap<'a> {
    pub(crate) fn open(bytes: &'a [u8]) -> Result<Self, Flaw> {
        let mut cursor = Cursor::new(bytes, "a zipmap is cut short");
        let fields = cursor.byte()?;
        let stated_count = if fields < LARGE { 2 * u16::from(fields) } else { UNCOUNTED };
        Ok(Self { cursor, stated_count, count: 0 })
    }
}

impl<'a> Elements<'a> for Zipmap<'a> {
    fn next_element(&mut self) -> Result<Option<Element<'a>>, Flaw> {
        let length = match self.cursor.byte()? {
            END => return self.cursor.finish(self.stated_count, self.count),
            LARGE => self.cursor.size()?,
            length => usize::from(length),
        };
        let is_field = self.count.is_multiple_of(2);
        let spare = if is_field { 0 } else { self.cursor.byte()? };
        let element = self.cursor.bytes(length)?;
        self.cursor.take(usize::from(spare))?;
        self.count += 1;
        Ok(Some(element))
    }
}
