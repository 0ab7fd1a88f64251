//! LZF compression.
//!
//! The data is a series of tokens. The top three bits of a token's first byte are zero for a run of 1 to 32 literal
//! bytes. Otherwise they give the length of a repeat of earlier output, extended by one more byte if all are set, and
//! the low five bits with a last byte give the distance back.

use crate::error::Flaw;
use crate::packed::Cursor;

/// The best token turns 3 bytes into 264.
const MAX_RATIO: usize = 88;
const WRONG_LENGTH: Flaw = "a compressed string does not have its stated length";

const MAX_LITERALS: usize = 32;
const MIN_REPEAT: usize = 3;
const MAX_REPEAT: usize = 264;
const MAX_DISTANCE: usize = 8192;

/// The search takes longer strides for each so many misses in a row, so that random bytes cost little.
const MISSES_PER_STRIDE: usize = 32;

/// Appends the tokens for `bytes`. They can be longer than it, by one byte in 32.
pub(crate) fn compress(bytes: &[u8], out: &mut Vec<u8>) {
    // Clearing a table is most of the work for a short string.
    match bytes.len() {
        0..=256 => compress_with(&mut [0; 256], bytes, out),
        257..=2048 => compress_with(&mut [0; 1024], bytes, out),
        _ => compress_with(&mut [0; 8192], bytes, out),
    }
}

/// `seen` has, by the hash of three bytes, the low bits of the position where they last were. It is only a hint.
fn compress_with<const SLOTS: usize>(seen: &mut [u16; SLOTS], bytes: &[u8], out: &mut Vec<u8>) {
    let mut written = 0;
    let mut at = 0;
    let mut misses = 0;
    while let Some(&[first, second, third]) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let hash = u32::from_le_bytes([first, second, third, 0]).wrapping_mul(0x9e37_79b1) >> (32 - SLOTS.ilog2());
        let earlier = std::mem::replace(&mut seen[hash as usize], at as u16);
        let distance = usize::from((at as u16).wrapping_sub(earlier));
        let ahead = &bytes[at..bytes.len().min(at + MAX_REPEAT)];
        let is_in_reach = (1..=MAX_DISTANCE.min(at)).contains(&distance);
        let length = if is_in_reach { common_prefix(&bytes[at - distance..], ahead) } else { 0 };
        if length < MIN_REPEAT {
            at += 1 + (misses / MISSES_PER_STRIDE).min(MAX_LITERALS);
            misses += 1;
            continue;
        }
        push_literals(out, &bytes[written..at]);
        push_repeat(out, distance, length);
        at += length;
        written = at;
        misses = 0;
    }
    push_literals(out, &bytes[written..]);
}

#[inline]
fn common_prefix(one: &[u8], other: &[u8]) -> usize {
    let mut length = 0;
    for (one, other) in one.as_chunks::<8>().0.iter().zip(other.as_chunks::<8>().0) {
        match u64::from_le_bytes(*one) ^ u64::from_le_bytes(*other) {
            0 => length += 8,
            difference => return length + difference.trailing_zeros() as usize / 8,
        }
    }
    length + one[length..].iter().zip(&other[length..]).take_while(|(one, other)| one == other).count()
}

#[inline]
fn push_literals(out: &mut Vec<u8>, literals: &[u8]) {
    for run in literals.chunks(MAX_LITERALS) {
        out.push(run.len() as u8 - 1);
        out.extend_from_slice(run);
    }
}

#[inline]
fn push_repeat(out: &mut Vec<u8>, distance: usize, length: usize) {
    let [high, low] = (distance as u16 - 1).to_be_bytes();
    match length - 2 {
        short @ ..7 => out.extend_from_slice(&[((short as u8) << 5) | high, low]),
        long => out.extend_from_slice(&[0xe0 | high, (long - 7) as u8, low]),
    }
}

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
    fn what_is_compressed_expands_to_the_same() {
        let mut random = fastrand::Rng::with_seed(1);
        for size in (0..300).chain([2048, 2049, 8193, 70_000, 200_000]) {
            for letters in [1, 2, 16, 255] {
                let mut bytes: Vec<u8> = (0..size).map(|_| random.u8(..letters)).collect();
                if size > MAX_DISTANCE {
                    bytes.copy_within(..size - MAX_DISTANCE, MAX_DISTANCE);
                }
                let mut compressed = Vec::new();
                compress(&bytes, &mut compressed);
                let mut expanded = Vec::new();
                decompress(&compressed, size as u64, &mut expanded).unwrap();
                assert!(expanded == bytes, "{size} bytes of {letters} letters");
            }
        }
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
