//! Counts and ranges, with the error text that each has.

use std::ops::Range;

use crate::dispatch::{Args, Argument, Error, Result};

/// An integer of at least `min`. Anything else, a number or not, gets the message.
fn at_least(min: i64, argument: &[u8], message: &str) -> Result<usize> {
    argument.integer().ok().filter(|value| *value >= min).map(|value| value as usize).ok_or_else(|| Error::new(message))
}

pub fn pop_count(argument: &[u8]) -> Result<usize> {
    at_least(0, argument, "value is out of range, must be positive")
}

pub fn key_count(argument: &[u8]) -> Result<usize> {
    at_least(1, argument, "numkeys should be greater than 0")
}

/// A count whose sign has a meaning of its own.
pub fn signed_count(argument: &[u8]) -> Result<i64> {
    argument.integer_in(-i64::MAX..=i64::MAX)
}

/// A limit where 0 means none.
pub fn count_limit(argument: &[u8], option: &str) -> Result<usize> {
    let limit = argument.integer().ok().and_then(|limit| usize::try_from(limit).ok());
    let limit = limit.ok_or_else(|| Error::new(format_args!("{option} can't be negative")))?;
    Ok(if limit == 0 { usize::MAX } else { limit })
}

/// The indices from `first` to `last` that exist. Negative ones count from the end.
#[inline]
pub fn index_range(first: i64, last: i64, len: usize) -> Range<usize> {
    let absolute = |index: i64| if index < 0 { index + len as i64 } else { index };
    let end = absolute(last).saturating_add(1).clamp(0, len as i64);
    absolute(first).clamp(0, end) as usize..end as usize
}

/// `numkeys key ... side [COUNT count]`.
pub struct MultiPop<'a, Side> {
    pub keys: Args<'a>,
    pub side: Side,
    pub count: usize,
}

impl<'a, Side> MultiPop<'a, Side> {
    pub fn parse(args: Args<'a>, parse_side: impl Fn(&[u8]) -> Result<Side>) -> Result<Self> {
        let Some((keys, [side, options @ ..])) = args[1..].split_at_checked(key_count(args[0])?) else {
            return Err(Error::SYNTAX);
        };
        let side = parse_side(side)?;
        let (count, rest) = match options {
            [option, count, rest @ ..] if option.is("count") => {
                (at_least(1, count, "count should be greater than 0")?, rest)
            }
            rest => (1, rest),
        };
        if rest.is_empty() { Ok(Self { keys, side, count }) } else { Err(Error::SYNTAX) }
    }
}
