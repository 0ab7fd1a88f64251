//! The small collection up to version 9: each element is the size of the one before, a tag and its data.

use super::{Cursor, END, Element, Elements};
use crate::error::Flaw;

/// Says that the previous element's size takes four more bytes.
const LARGE_PREVIOUS: u8 = 0xfe;

pub(crate) struct Ziplist<'a> {
    cursor: Cursor<'a>,
    stated_count: u16,
    count: usize,
}

impl<'a> Ziplist<'a> {
    pub(crate) fn open(bytes: &'a [u8]) -> Result<Self, Flaw> {
        let mut cursor = Cursor::new(bytes, "a ziplist is cut short");
        if cursor.size()? != bytes.len() {
            return Err("a ziplist does not have its stated size");
        }
        let _last_element_offset = cursor.size()?;
        let stated_count = u16::from_le_bytes(cursor.array()?);
        Ok(Self { cursor, stated_count, count: 0 })
    }
}

impl<'a> Elements<'a> for Ziplist<'a> {
    fn next_element(&mut self) -> Result<Option<Element<'a>>, Flaw> {
        let first = self.cursor.byte()?;
        if first == END {
            return self.cursor.finish(self.stated_count, self.count);
        }
        if first == LARGE_PREVIOUS {
            self.cursor.size()?;
        }
        self.count += 1;
        read_element(&mut self.cursor).map(Some)
    }
}

fn read_element<'a>(cursor: &mut Cursor<'a>) -> Result<Element<'a>, Flaw> {
    let tag = cursor.byte()?;
    let length = match tag {
        0x00..=0x3f => usize::from(tag),
        0x40..=0x7f => usize::from(u16::from_be_bytes([tag & 0x3f, cursor.byte()?])),
        0x80..=0xbf => u32::from_be_bytes(cursor.array()?) as usize,
        0xc0 => return cursor.signed(2),
        0xd0 => return cursor.signed(4),
        0xe0 => return cursor.signed(8),
        0xf0 => return cursor.signed(3),
        0xf1..=0xfd => return Ok(Element::Integer(i64::from(tag - 0xf1))),
        0xfe => return cursor.signed(1),
        _ => return Err("a ziplist element has an unknown encoding"),
    };
    cursor.bytes(length)
}
