//! Reading a command's arguments.

use std::borrow::Cow;
use std::time::Duration;

use slotwise_resp::number::{parse_double, parse_integer};
use slotwise_resp::{LongDouble, glob};

use super::{Error, Result};

/// A request, starting with the command's name. Its arity has been checked.
pub type Args<'a> = &'a [&'a [u8]];

/// A request that outlives the input it came in.
pub struct OwnedArgs {
    bytes: Box<[u8]>,
    ends: Box<[usize]>,
}

impl OwnedArgs {
    pub fn new(args: Args<'_>) -> Self {
        let ends = args.iter().scan(0, |end, argument| {
            *end += argument.len();
            Some(*end)
        });
        Self { bytes: args.concat().into(), ends: ends.collect() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = 0;
        self.ends.iter().map(move |end| &self.bytes[std::mem::replace(&mut start, *end)..*end])
    }

    pub fn slices(&self) -> Vec<&[u8]> {
        self.iter().collect()
    }

    pub fn memory_usage(&self) -> usize {
        size_of::<Self>() + self.bytes.len() + size_of_val(&*self.ends)
    }
}

pub trait Argument {
    /// Whether this is the given keyword, in any letter case.
    fn is(&self, keyword: &str) -> bool;
    fn integer(&self) -> Result<i64>;
    fn double(&self) -> Result<f64>;
    fn long_double(&self) -> Option<LongDouble>;
    /// A glob that is cheap enough to try on clients' keys and channels.
    fn pattern(&self) -> Result<&[u8]>;

    /// An integer, or else this message.
    fn integer_or(&self, message: &str) -> Result<i64> {
        self.integer().map_err(|_| Error::new(message))
    }

    /// How long to block, given in whole milliseconds. `None` is for ever.
    fn timeout_ms(&self) -> Result<Option<Duration>> {
        timeout(self.integer_or("timeout is not an integer or out of range")?)
    }

    /// How long to block, given in seconds with a fraction. `None` is for ever.
    fn timeout_seconds(&self) -> Result<Option<Duration>> {
        // A long double may also be written in hexadecimal.
        let seconds = self
            .double()
            .ok()
            .or_else(|| self.long_double()?.to_string().parse().ok())
            .ok_or_else(|| Error::new("timeout is not a float or out of range"))?;
        timeout((seconds * 1000.0).ceil() as i64)
    }

    /// An integer within `range`, or else the error that names the range.
    fn integer_in(&self, range: std::ops::RangeInclusive<i64>) -> Result<i64> {
        let (min, max) = (range.start(), range.end());
        let out_of_range = || Error::new(format_args!("value is out of range, value must between {min} and {max}"));
        Some(self.integer()?).filter(|value| range.contains(value)).ok_or_else(out_of_range)
    }
}

impl Argument for [u8] {
    #[inline]
    fn is(&self, keyword: &str) -> bool {
        self.eq_ignore_ascii_case(keyword.as_bytes())
    }

    #[inline]
    fn integer(&self) -> Result<i64> {
        parse_integer(self).ok_or(Error::NOT_INTEGER)
    }

    fn double(&self) -> Result<f64> {
        parse_double(self).ok_or(Error::NOT_FLOAT)
    }

    fn long_double(&self) -> Option<LongDouble> {
        LongDouble::parse(self)
    }

    fn pattern(&self) -> Result<&[u8]> {
        let limit = glob::MAX_RETRIED_BYTES;
        let refusal = || Error::new(format_args!("pattern too complex: over {limit} bytes follow its first '*'"));
        glob::is_affordable(self).then_some(self).ok_or_else(refusal)
    }
}

fn timeout(milliseconds: i64) -> Result<Option<Duration>> {
    match milliseconds {
        ..0 => Err(Error::new("timeout is negative")),
        _ if milliseconds.checked_add(crate::clock::now_ms()).is_none() => Err(Error::new("timeout is out of range")),
        _ => Ok((milliseconds > 0).then(|| Duration::from_millis(milliseconds as u64))),
    }
}

/// The optional arguments at the end of a command.
pub struct Options<'a>(Args<'a>);

impl<'a> Options<'a> {
    pub fn new(arguments: Args<'a>) -> Self {
        Self(arguments)
    }

    /// The value of the keyword just read.
    pub fn value(&mut self) -> Result<&'a [u8]> {
        self.next().ok_or(Error::SYNTAX)
    }

    pub fn rest(&self) -> Args<'a> {
        self.0
    }
}

impl<'a> Iterator for Options<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.0.split_off_first().copied()
    }
}

/// A client's argument, cut to a length fit for an error message.
pub fn quoted(argument: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&argument[..argument.len().min(128)])
}
