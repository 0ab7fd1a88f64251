//! The three ways to name a stretch of a sorted set.

use std::ops::{Bound, Range};

use slotwise_store::types::SortedSet;

use crate::commands::collection::index_range;
use crate::dispatch::{Argument, Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum By {
    Rank,
    Score,
    Member,
}

pub enum Interval<'a> {
    Ranks(i64, i64),
    Scores(Bound<f64>, Bound<f64>),
    Members(Bound<&'a [u8]>, Bound<&'a [u8]>),
    Empty,
}

impl<'a> Interval<'a> {
    pub fn parse(by: By, min: &'a [u8], max: &'a [u8]) -> Result<Self> {
        Ok(match by {
            By::Rank => Self::Ranks(min.integer()?, max.integer()?),
            By::Score => Self::Scores(score_bound(min)?, score_bound(max)?),
            By::Member => match (member_bound(min)?, member_bound(max)?) {
                _ if min == b"+" || max == b"-" => Self::Empty,
                (min, max) => Self::Members(min, max),
            },
        })
    }

    pub fn ranks(&self, set: SortedSet<'_>) -> Range<usize> {
        match *self {
            Self::Ranks(first, last) => index_range(first, last, set.len()),
            Self::Scores(min, max) => set.ranks_by_score((min, max)),
            Self::Members(min, max) => set.ranks_by_member(min, max),
            Self::Empty => 0..0,
        }
    }
}

/// Laxer than a score: nothing reads as 0, and too many digits as infinity.
fn score_bound(argument: &[u8]) -> Result<Bound<f64>> {
    let digits = argument.strip_prefix(b"(");
    let score = match digits.unwrap_or(argument) {
        [] => Some(0.0),
        digits => str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok()),
    };
    let score = score.filter(|score: &f64| !score.is_nan()).ok_or(Error::fixed("ERR min or max is not a float"))?;
    Ok(if digits.is_some() { Bound::Excluded(score) } else { Bound::Included(score) })
}

fn member_bound(argument: &[u8]) -> Result<Bound<&[u8]>> {
    match argument {
        b"-" | b"+" => Ok(Bound::Unbounded),
        [b'[', member @ ..] => Ok(Bound::Included(member)),
        [b'(', member @ ..] => Ok(Bound::Excluded(member)),
        _ => Err(Error::fixed("ERR min or max not valid string range item")),
    }
}
