//! The part of a string that `BITCOUNT` and `BITPOS` look at.

use std::ops::Range;

use crate::dispatch::{Args, Argument, Error, Result};

/// Both ends are included, and negative ones count from the end of the string.
pub struct Interval {
    start: i64,
    end: Option<i64>,
    unit_bits: u64,
}

impl Interval {
    /// Reads `[start [end [BYTE | BIT]]]`.
    pub fn parse(arguments: Args<'_>) -> Result<Self> {
        if arguments.len() > 3 {
            return Err(Error::SYNTAX);
        }
        let start = arguments.first().map_or(Ok(0), |start| start.integer())?;
        let unit_bits = match arguments.get(2) {
            None => 8,
            Some(unit) if unit.is("byte") => 8,
            Some(unit) if unit.is("bit") => 1,
            Some(_) => return Err(Error::SYNTAX),
        };
        Ok(Self { start, end: arguments.get(1).map(|end| end.integer()).transpose()?, unit_bits })
    }

    pub fn has_end(&self) -> bool {
        self.end.is_some()
    }

    /// Whether it is empty in any string. [`bits_of`](Self::bits_of) may still move both ends to the first unit.
    pub fn is_reversed_from_the_end(&self) -> bool {
        self.start < 0 && self.end.is_some_and(|end| end < self.start)
    }

    pub fn bits_of(&self, bytes: &[u8]) -> Range<u64> {
        let units = bytes.len() as u64 * 8 / self.unit_bits;
        let resolve = |index: i64| if index < 0 { units.saturating_add_signed(index) } else { index as u64 };
        let end = (resolve(self.end.unwrap_or(-1)) + 1).min(units);
        resolve(self.start).min(end) * self.unit_bits..end * self.unit_bits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bits(arguments: &str, bytes: &[u8]) -> Range<u64> {
        let arguments: Vec<&[u8]> = arguments.split_whitespace().map(str::as_bytes).collect();
        Interval::parse(&arguments).unwrap().bits_of(bytes)
    }

    #[test]
    fn ends_are_moved_into_the_string() {
        assert_eq!(bits("", b"foobar"), 0..48);
        assert_eq!(bits("1 -2", b"foobar"), 8..40);
        assert_eq!(bits("10 -34 BIT", b"foobar"), 10..15);
        assert_eq!(bits("0 -100", b"foobar"), 0..8);
        assert_eq!(bits("-9223372036854775808 9223372036854775807", b"foobar"), 0..48);
        assert!(bits("-2 1", b"foobar").is_empty());
        assert!(bits("9223372036854775807", b"foobar").is_empty());
        assert!(bits("0 -1", b"").is_empty());
    }
}
