//! LZF decompression.
//!
//! The data is a series of tokens. The top three bits of a token's first byte are zero for a run of 1 to 32 literal
//! bytes. Otherwise they give the length of a repeat of earlier output, extended by one more byte if all are set, and
//! the low five bits with a last byte give the distance back.

use crate::error::Flaw;
use crate::packed::Cursor;

/// The best token turns 3 bytes into 264.
const MAX_RATIO: usize = 88;
const WRONG_LENGTH: Flaw = "a compressed string does not have its stated length";

pub(crate) fn is_possible(compressed_length: usize, length: u64) -> bool {
    length <= compressed_length.saturating_mul(MAX_RATIO) as u64
}

/// Appends exactly `length` bytes to `out`, or fails.
pub(crate) fn decompress(compressed: &[u8], length: u64, out: &mut Vec<u8>) -> Result<(), Flaw> {
    let length = usize::try_from(length).ok().filter(|_| is_possible(compressed.len(), length)).ok_or(WRONG_LENGTH)?;
    out.try_reserve(length).map_err(|_| "a compressed string is too large for the available memory")?;
    let start = out.len();
    let mut tokens = Cursor::new(compressed, "a compressed string ends within a token");
    while !tokens.is_empty() {
        let control = usize::from(tokens.byte()?);
        if control < 32 {
            out.extend_from_slice(tokens.take(control + 1)?);
        } else {
            let extension = if control >> 5 == 7 { usize::from(tokens.byte()?) } else { 0 };
            let distance = (((control & 31) << 8) | usize::from(tokens.byte()?)) + 1;
            if distance > out.len() - start {
                return Err("a compressed string refers to bytes before its start");
            }
            repeat(out, distance, (control >> 5) + extension + 2);
        }
        if out.len() - start > length {
            return Err(WRONG_LENGTH);
        }
    }
    if out.len() - start == length { Ok(()) } else { Err(WRONG_LENGTH) }
}

/// A repeat may overlap its own output, so each pass copies only what exists already.
fn repeat(out: &mut Vec<u8>, distance: usize, mut count: usize) {
    let from = out.len() - distance;
    while count > 0 {
        let step = count.min(out.len() - from);
        out.extend_from_within(from..from + step);
        count -= step;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn expands_an_overlapping_repeat() {
        let mut out = b">".to_vec();
        decompress(&[1, b'a', b'b', 0xe0, 2, 1], 13, &mut out).unwrap();
        assert_eq!(out, b">ababababababa");
    }

    #[test]
    fn cannot_reach_into_an_earlier_string() {
        assert!(decompress(&[0x20, 0], 3, &mut b"earlier".to_vec()).is_err());
    }

    #[test]
    fn refuses_an_impossible_length_before_allocating() {
        let mut out = Vec::new();
        assert_eq!(decompress(&[0, b'a'], 1 << 30, &mut out), Err(WRONG_LENGTH));
        assert_eq!(out.capacity(), 0);
    }
}
