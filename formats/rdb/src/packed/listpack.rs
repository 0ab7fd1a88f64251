//! The small collection since version 10, and the node of every stream.
//!
//! Each element is a tag, its data, and a trailer that gives the size of those two in groups of seven bits.

use super::{Cursor, END, Element, Elements};
use crate::error::Flaw;
use crate::integer;

const HEADER_BYTES: usize = 6;

pub(crate) struct Listpack<'a> {
    cursor: Cursor<'a>,
    stated_count: u16,
    count: usize,
}

impl<'a> Listpack<'a> {
    pub(crate) fn open(bytes: &'a [u8]) -> Result<Self, Flaw> {
        let mut cursor = Cursor::new(bytes, "a listpack is cut short");
        if cursor.size()? != bytes.len() {
            return Err("a listpack does not have its stated size");
        }
        let stated_count = u16::from_le_bytes(cursor.array()?);
        Ok(Self { cursor, stated_count, count: 0 })
    }

    /// A size of all ones may have a leading zero group, so the trailer is read by its value and not by a fixed width.
    fn skip_trailer(&mut self, size: usize) -> Result<(), Flaw> {
        let mut stated = 0u64;
        for _ in 0..5 {
            stated = (stated << 7) | u64::from(self.cursor.byte()? & 0x7f);
            if stated == size as u64 {
                return Ok(());
            }
        }
        Err("a listpack element does not have its stated size")
    }
}

impl<'a> Elements<'a> for Listpack<'a> {
    fn next_element(&mut self) -> Result<Option<Element<'a>>, Flaw> {
        let before = self.cursor.rest.len();
        let tag = self.cursor.byte()?;
        if tag == END {
            return self.cursor.finish(self.stated_count, self.count);
        }
        let element = read_element(tag, &mut self.cursor)?;
        let size = before - self.cursor.rest.len();
        self.skip_trailer(size)?;
        self.count += 1;
        Ok(Some(element))
    }
}

fn read_element<'a>(tag: u8, cursor: &mut Cursor<'a>) -> Result<Element<'a>, Flaw> {
    let length = match tag {
        0x00..=0x7f => return Ok(Element::Integer(i64::from(tag))),
        0x80..=0xbf => usize::from(tag & 0x3f),
        0xc0..=0xdf => {
            let sign_extended = (i16::from_be_bytes([tag, cursor.byte()?]) << 3) >> 3;
            return Ok(Element::Integer(i64::from(sign_extended)));
        }
        0xe0..=0xef => usize::from(u16::from_be_bytes([tag & 0x0f, cursor.byte()?])),
        0xf0 => cursor.size()?,
        0xf1 => return cursor.signed(2),
        0xf2 => return cursor.signed(3),
        0xf3 => return cursor.signed(4),
        0xf4 => return cursor.signed(8),
        _ => return Err("a listpack element has an unknown encoding"),
    };
    cursor.bytes(length)
}

/// Builds one listpack, which must stay below 4 GiB.
pub(crate) struct Builder {
    bytes: Vec<u8>,
    count: u16,
}

impl Builder {
    pub(crate) fn new() -> Self {
        Self { bytes: vec![0; HEADER_BYTES], count: 0 }
    }

    pub(crate) fn integer(&mut self, value: i64) {
        let start = self.bytes.len();
        match value {
            0..=127 => self.bytes.push(value as u8),
            -4096..=4095 => self.bytes.extend_from_slice(&(0xc000 | (value as u16 & 0x1fff)).to_be_bytes()),
            -0x8000..=0x7fff => self.tagged(0xf1, &value.to_le_bytes()[..2]),
            -0x80_0000..=0x7f_ffff => self.tagged(0xf2, &value.to_le_bytes()[..3]),
            -0x8000_0000..=0x7fff_ffff => self.tagged(0xf3, &value.to_le_bytes()[..4]),
            _ => self.tagged(0xf4, &value.to_le_bytes()),
        }
        self.end_element(start);
    }

    pub(crate) fn string(&mut self, string: &[u8]) {
        if let Some(value) = integer::parse_canonical(string) {
            self.integer(value);
            return;
        }
        let start = self.bytes.len();
        match string.len() {
            length @ 0..64 => self.bytes.push(0x80 | length as u8),
            length @ 64..4096 => self.bytes.extend_from_slice(&(0xe000 | length as u16).to_be_bytes()),
            length => self.tagged(0xf0, &(length as u32).to_le_bytes()),
        }
        self.bytes.extend_from_slice(string);
        self.end_element(start);
    }

    pub(crate) fn finish(mut self) -> Vec<u8> {
        self.bytes.push(END);
        let size = self.bytes.len() as u32;
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..HEADER_BYTES].copy_from_slice(&self.count.to_le_bytes());
        self.bytes
    }

    fn tagged(&mut self, tag: u8, data: &[u8]) {
        self.bytes.push(tag);
        self.bytes.extend_from_slice(data);
    }

    fn end_element(&mut self, start: usize) {
        let size = self.bytes.len() - start;
        // Redis derives the trailer's width from the size, and from two groups on it widens one value early.
        let groups: usize = match size {
            0..128 => 1,
            128..16_383 => 2,
            16_383..2_097_151 => 3,
            2_097_151..268_435_455 => 4,
            _ => 5,
        };
        for group in (0..groups).rev() {
            let continues: u8 = if group + 1 == groups { 0 } else { 0x80 };
            self.bytes.push(((size >> (7 * group)) as u8 & 0x7f) | continues);
        }
        self.count = self.count.saturating_add(1);
    }
}
