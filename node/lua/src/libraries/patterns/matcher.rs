//! Matching by backtracking, with a count of the work done.

use std::ops::{Range, RangeInclusive};

use mlua::{Error, Result};

use super::class::Class;
use crate::limits;
use crate::run::check_stop;

const MAX_CAPTURES: usize = 32;

#[derive(Clone)]
pub(super) enum Capture {
    Open(usize),
    Closed(Range<usize>),
    /// `()`.
    Position(usize),
}

pub(super) struct Matcher<'a> {
    pub text: &'a [u8],
    pattern: &'a [u8],
    pub is_anchored: bool,
    /// Those of the last match.
    pub captures: Vec<Capture>,
    unchecked_steps: usize,
}

impl<'a> Matcher<'a> {
    /// Without `has_anchor`, a leading `^` is an ordinary byte.
    pub fn new(text: &'a [u8], pattern: &'a [u8], has_anchor: bool) -> Result<Self> {
        let pattern = before_zero(pattern);
        let quantifiers = || pattern.iter().filter(|byte| b"*+?-".contains(byte)).count();
        if pattern.len() > limits::QUANTIFIERS && quantifiers() > limits::QUANTIFIERS {
            return Err(Error::runtime("pattern too complex"));
        }
        let is_anchored = has_anchor && pattern.starts_with(b"^");
        let pattern = &pattern[usize::from(is_anchored)..];
        Ok(Self { text, pattern, is_anchored, captures: Vec::new(), unchecked_steps: 0 })
    }

    /// The first match that starts at `from` or later.
    pub fn search(&mut self, from: usize) -> Result<Option<Range<usize>>> {
        let last = if self.is_anchored { from.min(self.text.len()) } else { self.text.len() };
        for start in from..=last {
            self.captures.clear();
            if let Some(end) = self.end_of_match(start, self.pattern)? {
                return Ok(Some(start..end));
            }
        }
        Ok(None)
    }

    #[inline]
    pub fn spend(&mut self, steps: usize) -> Result<()> {
        self.unchecked_steps += steps;
        if self.unchecked_steps < limits::MATCHING_STEPS_PER_CHECK {
            return Ok(());
        }
        self.unchecked_steps = 0;
        check_stop()
    }

    /// Recurses only where it may have to come back. A fault in the pattern is noticed when it is reached.
    fn end_of_match(&mut self, mut at: usize, mut pattern: &'a [u8]) -> Result<Option<usize>> {
        loop {
            self.spend(1)?;
            let (next, rest) = match pattern {
                [] => return Ok(Some(at)),
                [b'$'] => return Ok((at == self.text.len()).then_some(at)),
                [b'(', b')', rest @ ..] => return self.open(Capture::Position(at), at, rest),
                [b'(', rest @ ..] => return self.open(Capture::Open(at), at, rest),
                [b')', rest @ ..] => return self.close(at, rest),
                [b'%', b'b', opening, closing, rest @ ..] => (self.past_balanced(at, *opening, *closing)?, rest),
                [b'%', b'b', ..] => return Err(Error::runtime("unbalanced pattern")),
                [b'%', b'f', rest @ ..] => self.at_frontier(at, rest)?,
                [b'%', digit @ b'0'..=b'9', rest @ ..] => (self.past_repetition(at, *digit)?, rest),
                _ => {
                    let (class, rest) = Class::split_off(pattern)?;
                    self.spend(class.cost())?;
                    match rest {
                        [b'?', rest @ ..] => return self.longest_first(class, at, 0..=1, rest),
                        [b'*', rest @ ..] => return self.longest_first(class, at, 0..=usize::MAX, rest),
                        [b'+', rest @ ..] => return self.longest_first(class, at, 1..=usize::MAX, rest),
                        [b'-', rest @ ..] => return self.shortest_first(class, at, rest),
                        _ => (self.has(class, at).then_some(at + 1), rest),
                    }
                }
            };
            let Some(next) = next else { return Ok(None) };
            at = next;
            pattern = rest;
        }
    }

    #[inline]
    fn has(&self, class: Class<'_>, at: usize) -> bool {
        self.text.get(at).is_some_and(|byte| class.includes(*byte))
    }

    fn longest_first(
        &mut self,
        class: Class<'_>,
        at: usize,
        counts: RangeInclusive<usize>,
        rest: &'a [u8],
    ) -> Result<Option<usize>> {
        let mut most = 0;
        while most < *counts.end() && self.has(class, at + most) {
            self.spend(class.cost())?;
            most += 1;
        }
        for count in (*counts.start()..=most).rev() {
            if let Some(end) = self.end_of_match(at + count, rest)? {
                return Ok(Some(end));
            }
        }
        Ok(None)
    }

    fn shortest_first(&mut self, class: Class<'_>, mut at: usize, rest: &'a [u8]) -> Result<Option<usize>> {
        loop {
            let end = self.end_of_match(at, rest)?;
            if end.is_some() || !self.has(class, at) {
                return Ok(end);
            }
            self.spend(class.cost())?;
            at += 1;
        }
    }

    fn open(&mut self, capture: Capture, at: usize, rest: &'a [u8]) -> Result<Option<usize>> {
        if self.captures.len() == MAX_CAPTURES {
            return Err(Error::runtime("too many captures"));
        }
        self.captures.push(capture);
        let end = self.end_of_match(at, rest)?;
        self.captures.pop_if(|_| end.is_none());
        Ok(end)
    }

    fn close(&mut self, at: usize, rest: &'a [u8]) -> Result<Option<usize>> {
        let innermost = self.captures.iter().enumerate().rev().find_map(|(index, capture)| match capture {
            Capture::Open(start) => Some((index, *start)),
            _ => None,
        });
        let (index, start) = innermost.ok_or_else(|| Error::runtime("invalid pattern capture"))?;
        self.captures[index] = Capture::Closed(start..at);
        let end = self.end_of_match(at, rest)?;
        if end.is_none() {
            self.captures[index] = Capture::Open(start);
        }
        Ok(end)
    }

    /// `%b()`.
    fn past_balanced(&mut self, at: usize, opening: u8, closing: u8) -> Result<Option<usize>> {
        let Some(inside) = self.text[at..].strip_prefix(&[opening]) else { return Ok(None) };
        let mut depth = 1;
        let length = inside.iter().position(|&byte| {
            depth += if byte == closing { -1 } else { i64::from(byte == opening) };
            depth == 0
        });
        self.spend(length.unwrap_or(inside.len()))?;
        Ok(length.map(|length| at + length + 2))
    }

    /// `%f[set]`. Beyond both ends, the text counts as zero bytes.
    fn at_frontier(&mut self, at: usize, pattern: &'a [u8]) -> Result<(Option<usize>, &'a [u8])> {
        if !pattern.starts_with(b"[") {
            return Err(Error::runtime("missing '[' after '%f' in pattern"));
        }
        let (class, rest) = Class::split_off(pattern)?;
        self.spend(class.cost())?;
        let (before, after) = self.text.split_at(at);
        let is_member = |byte: Option<&u8>| class.includes(byte.copied().unwrap_or(0));
        Ok(((!is_member(before.last()) && is_member(after.first())).then_some(at), rest))
    }

    /// `%1`.
    fn past_repetition(&mut self, at: usize, digit: u8) -> Result<Option<usize>> {
        let earlier = match digit.checked_sub(b'1').and_then(|index| self.captures.get(usize::from(index))) {
            Some(Capture::Closed(span)) => &self.text[span.clone()],
            Some(Capture::Position(_)) => return Ok(None),
            Some(Capture::Open(_)) | None => return Err(Error::runtime("invalid capture index")),
        };
        self.spend(earlier.len())?;
        Ok(self.text[at..].starts_with(earlier).then_some(at + earlier.len()))
    }
}

/// In Lua 5.1, a pattern ends at a zero byte.
pub(super) fn before_zero(pattern: &[u8]) -> &[u8] {
    &pattern[..memchr::memchr(0, pattern).unwrap_or(pattern.len())]
}
