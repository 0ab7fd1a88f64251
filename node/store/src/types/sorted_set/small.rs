//! A small sorted set: packed pairs in order. A score is its big-endian bytes without the trailing zeros, so a small
//! whole number takes two or three.

use std::ops::Range;

use crate::entry::Entry;
use crate::limits::Packing;
use crate::types::packed::{self, Items};

#[inline]
pub(super) fn pairs(bytes: &[u8]) -> impl Iterator<Item = (&[u8], f64)> + Clone {
    Items::new(bytes).pairs().map(|(member, score)| (member, read_score(score)))
}

/// A member's rank and score.
#[inline]
pub(super) fn find(bytes: &[u8], member: &[u8]) -> Option<(usize, f64)> {
    let (rank, (_, score)) = Items::new(bytes).pairs().enumerate().find(|(_, pair)| pair.0 == member)?;
    Some((rank, read_score(score)))
}

/// The bytes that the members at these ranks take.
pub(super) fn span(bytes: &[u8], ranks: Range<usize>) -> Range<usize> {
    let mut items = Items::new(bytes);
    let mut skip = |pairs: usize| {
        items.by_ref().take(pairs.saturating_mul(2)).for_each(drop);
        items.offset()
    };
    skip(ranks.start)..skip(ranks.len())
}

/// The member needs the big form.
pub(super) struct DoesNotFit;

/// Returns the score that the member had.
pub(super) fn insert(
    entry: &mut Entry,
    member: &[u8],
    score: f64,
    packing: Packing,
) -> Result<Option<f64>, DoesNotFit> {
    let bytes = entry.inline().ok_or(DoesNotFit)?;
    let old_score = match packed::find_pair(bytes, member) {
        Ok(span) => {
            let old_score = pairs(&bytes[span.clone()]).next().map(|pair| pair.1);
            if old_score == Some(score) {
                return Ok(old_score);
            }
            packed::replace(entry, span, &[]);
            old_score
        }
        Err(len) if packed::fits(bytes, &[member], len + 1, packing) => None,
        Err(_) => return Err(DoesNotFit),
    };
    let mut items = Items::new(entry.inline().unwrap_or_default());
    let mut offset = 0;
    while let (Some(other), Some(other_score)) = (items.next(), items.next())
        && (read_score(other_score), other) < (score, member)
    {
        offset = items.offset();
    }
    let bits = score.to_bits();
    packed::replace(entry, offset..offset, &[member, &bits.to_be_bytes()[..8 - bits.trailing_zeros() as usize / 8]]);
    Ok(old_score)
}

#[inline]
fn read_score(bytes: &[u8]) -> f64 {
    let bits = bytes.iter().fold(0, |bits, byte| bits << 8 | u64::from(*byte));
    f64::from_bits(bits.unbounded_shl(64 - 8 * bytes.len() as u32))
}
