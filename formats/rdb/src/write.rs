//! Appends the parts of an RDB file to a buffer.
//!
//! A file is a [`header`], any [`aux`] fields and [`function`]s, then for each database [`select_db`] and its keys,
//! then the [`end_marker`] and the little-endian [`Checksum`] of all that. A key is an optional [`expiry_ms`], a
//! [`ValueType`] byte, its name as a [`string`], and the value as its type describes.

use crate::format::{NO_TIME, opcode, prefix};
use crate::{integer, lzf};

pub use crate::checksum::Checksum;
pub use crate::format::{ValueType, Version};
pub use crate::stream::parts as stream_parts;
pub use crate::stream::write::{stream, stream_as};

/// The length of `-2147483648`, the longest text that has an integer encoding.
const MAX_INTEGER_TEXT: usize = 11;

/// A shorter string could save too little to be worth the time.
const MIN_COMPRESSED_BYTES: usize = 21;

/// How strings are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Compression {
    #[default]
    Off,
    Lzf,
}

impl Compression {
    /// As [`string`], but compressed if that is wanted and makes it shorter.
    #[inline]
    pub fn string(self, out: &mut Vec<u8>, bytes: &[u8]) {
        if self == Self::Off || bytes.len() < MIN_COMPRESSED_BYTES || !try_compressed(out, bytes) {
            string(out, bytes);
        }
    }
}

fn try_compressed(out: &mut Vec<u8>, bytes: &[u8]) -> bool {
    let start = out.len();
    lzf::compress(bytes, out);
    let compressed_bytes = out.len() - start;
    out.push(prefix::LZF);
    length(out, compressed_bytes as u64);
    length(out, bytes.len() as u64);
    let is_shorter = out.len() - start < bytes.len();
    if is_shorter {
        // The lengths come first, but one of them is known only now.
        out[start..].rotate_left(compressed_bytes);
    } else {
        out.truncate(start);
    }
    is_shorter
}

pub fn header(out: &mut Vec<u8>, version: Version) {
    let magic = match version {
        Version::Valkey80 => format!("VALKEY{:03}", version.number()),
        _ => format!("REDIS{:04}", version.number()),
    };
    out.extend_from_slice(magic.as_bytes());
}

pub fn aux(out: &mut Vec<u8>, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
    out.push(opcode::AUX);
    string(out, name.as_ref());
    string(out, value.as_ref());
}

/// The source of a function library.
pub fn function(out: &mut Vec<u8>, code: &[u8]) {
    out.push(opcode::FUNCTION);
    string(out, code);
}

pub fn select_db(out: &mut Vec<u8>, db: u64) {
    out.push(opcode::SELECT_DB);
    length(out, db);
}

/// The time at which the next key expires.
#[inline]
pub fn expiry_ms(out: &mut Vec<u8>, time_ms: i64) {
    out.push(opcode::EXPIRY_MS);
    out.extend_from_slice(&time_ms.to_le_bytes());
}

/// Follows each field and value of a [`ValueType::HashWithExpiries`].
pub fn field_expiry_ms(out: &mut Vec<u8>, time_ms: Option<i64>) {
    out.extend_from_slice(&time_ms.unwrap_or(NO_TIME).to_le_bytes());
}

/// Comes before each field of a [`ValueType::HashWithRelativeExpiries`].
pub fn relative_field_expiry(out: &mut Vec<u8>, time_ms: Option<i64>, earliest_ms: i64) {
    length(out, time_ms.map_or(0, |time_ms| time_ms.abs_diff(earliest_ms) + 1));
}

#[inline]
pub fn length(out: &mut Vec<u8>, value: u64) {
    match value {
        0..0x40 => out.push(value as u8),
        0x40..0x4000 => prefixed(out, prefix::LENGTH_14 | (value >> 8) as u8, &[value as u8]),
        0x4000..=0xffff_ffff => prefixed(out, prefix::LENGTH_32, &(value as u32).to_be_bytes()),
        _ => prefixed(out, prefix::LENGTH_64, &value.to_be_bytes()),
    }
}

/// Any bytes. Text that is exactly a 32-bit integer is stored as one.
#[inline]
pub fn string(out: &mut Vec<u8>, bytes: &[u8]) {
    let number = if bytes.len() <= MAX_INTEGER_TEXT { integer::parse_canonical(bytes) } else { None };
    match number {
        Some(value @ -0x80..=0x7f) => prefixed(out, prefix::INTEGER_8, &value.to_le_bytes()[..1]),
        Some(value @ -0x8000..=0x7fff) => prefixed(out, prefix::INTEGER_16, &value.to_le_bytes()[..2]),
        Some(value @ -0x8000_0000..=0x7fff_ffff) => prefixed(out, prefix::INTEGER_32, &value.to_le_bytes()[..4]),
        _ => {
            length(out, bytes.len() as u64);
            out.extend_from_slice(bytes);
        }
    }
}

#[inline]
pub fn score(out: &mut Vec<u8>, value: f64) {
    out.extend_from_slice(&value.to_le_bytes());
}

/// Ends the records. The checksum, which covers this marker too, is the caller's to append.
pub fn end_marker(out: &mut Vec<u8>) {
    out.push(opcode::END);
}

#[inline]
fn prefixed(out: &mut Vec<u8>, first: u8, rest: &[u8]) {
    out.push(first);
    out.extend_from_slice(rest);
}
