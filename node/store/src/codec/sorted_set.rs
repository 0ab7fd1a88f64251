//! Sorted sets.

use slotwise_rdb::{Strings, write};

use super::{DecodeError, Output, checked};
use crate::Packing;
use crate::types::{SortedSet, Value};

/// From the highest down, which Redis loads fastest.
pub(super) fn write(out: &mut impl Output, set: SortedSet<'_>) {
    write::length(out.buffer(), set.len() as u64);
    for (member, score) in set.range_reversed(0..usize::MAX) {
        out.string(member);
        write::score(out.buffer(), score);
        out.checkpoint();
    }
}

pub(super) fn decode(members: &Strings, scores: &[f64], packing: Packing) -> Result<Value<'static>, DecodeError> {
    if scores.iter().any(|score| score.is_nan()) {
        return Err(DecodeError::ScoreIsNotANumber);
    }
    checked(Value::sorted_set(members.iter().zip(scores.iter().copied()), packing), members.len())
}
