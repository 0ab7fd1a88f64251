//! Strings as rows of bits. Bit 0 is the highest bit of the first byte.

use std::ops::Range;

/// Bits past the end are clear.
pub fn get(bytes: &[u8], offset: u64) -> bool {
    bytes.get(byte_of(offset)).is_some_and(|byte| byte & mask_of(offset) != 0)
}

/// Returns what the bit was. It must be within the string.
pub fn set(bytes: &mut [u8], offset: u64, value: bool) -> bool {
    let old = get(bytes, offset);
    if old != value {
        bytes[byte_of(offset)] ^= mask_of(offset);
    }
    old
}

pub fn byte_of(offset: u64) -> usize {
    (offset / 8) as usize
}

fn mask_of(offset: u64) -> u8 {
    0x80 >> (offset % 8)
}

/// The bits of `offset`'s byte that come before it.
fn mask_before(offset: u64) -> u8 {
    !(0xff_u8 >> (offset % 8))
}

/// How many of these bits are set. They must be within the string.
pub fn count(bytes: &[u8], span: Range<u64>) -> u64 {
    if span.is_empty() {
        return 0;
    }
    let (words, tail) = bytes[byte_of(span.start)..byte_of(span.end)].as_chunks::<8>();
    let in_words: u64 = words.iter().map(|word| u64::from(u64::from_ne_bytes(*word).count_ones())).sum();
    let in_tail: u64 = tail.iter().map(|byte| u64::from(byte.count_ones())).sum();
    let set_before =
        |offset: u64| bytes.get(byte_of(offset)).map_or(0, |byte| u64::from((byte & mask_before(offset)).count_ones()));
    in_words + in_tail + set_before(span.end) - set_before(span.start)
}

/// The first of these bits that has this value. They must be within the string.
pub fn find(bytes: &[u8], span: Range<u64>, value: bool) -> Option<u64> {
    if span.is_empty() {
        return None;
    }
    let unwanted: u8 = if value { 0 } else { 0xff };
    let mut index = byte_of(span.start);
    let mut matches = (bytes[index] ^ unwanted) & !mask_before(span.start);
    if matches == 0 {
        index += 1 + first_other(&bytes[index + 1..byte_of(span.end + 7)], unwanted)?;
        matches = bytes[index] ^ unwanted;
    }
    Some(index as u64 * 8 + u64::from(matches.leading_zeros())).filter(|offset| *offset < span.end)
}

fn first_other(bytes: &[u8], unwanted: u8) -> Option<usize> {
    let unwanted_word = u64::from_ne_bytes([unwanted; 8]);
    let (words, _) = bytes.as_chunks::<8>();
    let skipped = 8 * words.iter().take_while(|word| u64::from_ne_bytes(**word) == unwanted_word).count();
    bytes[skipped..].iter().position(|byte| *byte != unwanted).map(|index| skipped + index)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    And,
    Or,
    Xor,
    /// Of the first source alone.
    Not,
    /// In the first source, and in no other.
    OnlyFirst,
    /// In some source, but not in the first.
    OnlyOthers,
    /// In the first source, and in some other.
    FirstAndAny,
    ExactlyOne,
}

/// The result is as long as the longest source; shorter ones count as padded with zeros.
pub fn combine(operator: Operator, sources: &[&[u8]]) -> Vec<u8> {
    let Some((first, others)) = sources.split_first() else { return Vec::new() };
    let lengths = sources.iter().map(|source| source.len());
    let length = lengths.clone().max().unwrap_or(0);
    let mut result = vec![0; length];
    let kept = if operator == Operator::And { lengths.min().unwrap_or(0) } else { first.len() };
    result[..kept].copy_from_slice(&first[..kept]);
    match operator {
        Operator::And => others.iter().for_each(|source| apply(&mut result, &source[..kept], |a, b| a & b)),
        Operator::Or => others.iter().for_each(|source| apply(&mut result, source, |a, b| a | b)),
        Operator::Xor => others.iter().for_each(|source| apply(&mut result, source, |a, b| a ^ b)),
        Operator::Not => apply(&mut result, first, |a, _| !a),
        Operator::OnlyFirst => apply(&mut result, &union(others, length), |first, any| first & !any),
        Operator::OnlyOthers => apply(&mut result, &union(others, length), |first, any| !first & any),
        Operator::FirstAndAny => apply(&mut result, &union(others, length), |first, any| first & any),
        Operator::ExactlyOne => {
            let mut seen = result.clone();
            for source in others {
                let mut fresh = source.to_vec();
                apply(&mut fresh, &seen[..source.len()], |bits, seen| bits & !seen);
                apply(&mut result, source, |once, bits| once & !bits);
                apply(&mut result, &fresh, |once, fresh| once | fresh);
                apply(&mut seen, source, |seen, bits| seen | bits);
            }
        }
    }
    result
}

fn union(sources: &[&[u8]], length: usize) -> Vec<u8> {
    let mut union = vec![0; length];
    for source in sources {
        apply(&mut union, source, |a, b| a | b);
    }
    union
}

fn apply(target: &mut [u8], source: &[u8], operation: impl Fn(u64, u64) -> u64) {
    let (target_words, target_tail) = target[..source.len()].as_chunks_mut::<8>();
    let (source_words, source_tail) = source.as_chunks::<8>();
    for (target, source) in target_words.iter_mut().zip(source_words) {
        *target = operation(u64::from_ne_bytes(*target), u64::from_ne_bytes(*source)).to_ne_bytes();
    }
    for (target, source) in target_tail.iter_mut().zip(source_tail) {
        *target = operation(u64::from(*target), u64::from(*source)) as u8;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_bit_is_the_highest() {
        let mut bytes = [0_u8; 2];
        assert!(!set(&mut bytes, 0, true));
        assert!(!set(&mut bytes, 14, true));
        assert_eq!(bytes, [0x80, 0x02]);
        assert!(set(&mut bytes, 0, false));
        assert_eq!(bytes, [0, 0x02]);
        assert!(!get(&bytes, 16));
    }

    #[test]
    fn counts_and_searches_agree_with_a_walk_over_the_bits() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut bytes: Vec<u8> = vec![if rng.bool() { 0 } else { 0xff }; rng.usize(1..50)];
            let length = bytes.len() as u64 * 8;
            for _ in 0..rng.usize(..6) {
                set(&mut bytes, rng.u64(..length), rng.bool());
            }
            let start = rng.u64(..=length);
            let span = start..rng.u64(start..=length);
            assert_eq!(count(&bytes, span.clone()), span.clone().filter(|at| get(&bytes, *at)).count() as u64);
            for value in [false, true] {
                assert_eq!(find(&bytes, span.clone(), value), span.clone().find(|at| get(&bytes, *at) == value));
            }
        }
    }

    #[test]
    fn operators_pad_short_sources_with_zeros() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..200 {
            let owned: [Vec<u8>; 3] = std::array::from_fn(|_| (0..rng.usize(..30)).map(|_| rng.u8(..)).collect());
            let sources = owned.each_ref().map(|source| source.as_slice());
            let longest = sources.iter().map(|source| source.len()).max().unwrap();
            let expected = |operation: fn([u8; 3]) -> u8| -> Vec<u8> {
                (0..longest).map(|at| operation(sources.map(|source| source.get(at).copied().unwrap_or(0)))).collect()
            };
            assert_eq!(combine(Operator::And, &sources), expected(|[a, b, c]| a & b & c));
            assert_eq!(combine(Operator::Or, &sources), expected(|[a, b, c]| a | b | c));
            assert_eq!(combine(Operator::Xor, &sources), expected(|[a, b, c]| a ^ b ^ c));
            assert_eq!(combine(Operator::Not, &sources[..1]), expected(|[a, _, _]| !a)[..sources[0].len()].to_vec());
        }
    }
}
