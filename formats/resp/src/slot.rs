//! Which of a cluster's slots a key belongs to.

use crc16::{State, XMODEM};

pub const SLOT_COUNT: usize = 16384;

const WORD_BYTES: usize = 8;

/// At `[zeros][byte]`, the CRC of that byte with so many zero bytes after it.
static CRC_TABLES: [[u16; 256]; WORD_BYTES] = {
    const POLYNOMIAL: u16 = 0x1021;
    let (mut tables, mut byte) = ([[0; 256]; WORD_BYTES], 0);
    while byte < 256 {
        let (mut crc, mut bit) = ((byte as u16) << 8, 0);
        while bit < 8 * WORD_BYTES {
            crc = crc << 1 ^ if crc >> 15 == 1 { POLYNOMIAL } else { 0 };
            tables[bit / 8][byte] = crc;
            bit += 1;
        }
        byte += 1;
    }
    tables
};

/// The CRC16 of the key's hash tag, or of the whole key if it has none.
#[inline]
pub fn key_slot(key: &[u8]) -> u16 {
    crc16(hash_tag(key).unwrap_or(key)) % SLOT_COUNT as u16
}

#[inline]
fn crc16(bytes: &[u8]) -> u16 {
    if bytes.len() < WORD_BYTES { State::<XMODEM>::calculate(bytes) } else { crc16_by_words(bytes) }
}

/// The same, for long keys. Every request pays for it, and going byte by byte makes each lookup wait for the last.
#[inline]
fn crc16_by_words(bytes: &[u8]) -> u16 {
    let (head, words) = bytes.as_rchunks::<WORD_BYTES>();
    let extend = |crc: u16, word: &[u8; WORD_BYTES]| {
        crc16_of_word(&(u64::from_be_bytes(*word) ^ u64::from(crc) << (u64::BITS - u16::BITS)).to_be_bytes())
    };
    words.iter().fold(crc16_of_word(head), extend)
}

/// A CRC is linear, so it is the sum of what each byte gives in its place.
#[inline]
fn crc16_of_word(bytes: &[u8]) -> u16 {
    bytes.iter().rev().zip(&CRC_TABLES).fold(0, |crc, (byte, table)| crc ^ table[usize::from(*byte)])
}

/// The text between the first `{` and the next `}`, unless it is empty.
#[inline]
fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[memchr::memchr(b'{', key)? + 1..];
    let tag = &rest[..memchr::memchr(b'}', rest)?];
    (!tag.is_empty()).then_some(tag)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_match_redis() {
        assert_eq!(key_slot(b"123456789"), 0x31C3);
        assert_eq!(key_slot(b"foo"), 12182);
        assert_eq!(key_slot(b""), 0);
    }

    #[test]
    fn going_by_words_gives_the_crates_result_at_every_length() {
        let mut random = fastrand::Rng::with_seed(1);
        for length in (0..70).cycle().take(7000) {
            let bytes: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(length).collect();
            assert_eq!(crc16_by_words(&bytes), State::<XMODEM>::calculate(&bytes), "{bytes:?}");
        }
    }

    #[test]
    fn only_the_first_non_empty_tag_counts() {
        assert_eq!(hash_tag(b"{user}.name{x}"), Some(&b"user"[..]));
        assert_eq!(hash_tag(b"a{{b}}"), Some(&b"{b"[..]));
        assert_eq!(hash_tag(b"a{}{b}"), None);
        assert_eq!(hash_tag(b"a}b{"), None);
    }
}
