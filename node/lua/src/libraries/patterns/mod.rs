//! Lua's patterns. A match can take exponential time, and Lua's own matcher cannot be interrupted.
//!
//! Whatever calls back into a script is in `sandbox.lua`, on top of the two functions that take one step.

mod class;
mod matcher;

use std::borrow::Cow;
use std::ops::Range;

use mlua::{Error, Lua, LuaString, MultiValue, Result, Table, Value};

use self::matcher::{Capture, Matcher, before_zero};
use crate::arguments::{Arguments, define};
use crate::limits;

pub(super) fn table(lua: &Lua) -> Result<Table> {
    let table = lua.create_table()?;
    define(lua, &table, "find", find)?;
    define(lua, &table, "match", first_match)?;
    // Its name is the one that a complaint about the arguments should give.
    define(lua, &table, "gmatch", |arguments| step(arguments, false))?;
    define(lua, &table, "gsub_step", |arguments| step(arguments, true))?;
    define(lua, &table, "gsub", replace)?;
    Ok(table)
}

/// The offset at which a search begins. Lua counts from 1, and from the end if the number is negative.
fn start(arguments: &Arguments<'_>, text: &[u8]) -> Result<usize> {
    let position = arguments.integer_or(2, 1)?;
    let length = text.len() as i64;
    Ok(if position < 0 { length + position } else { position - 1 }.clamp(0, length) as usize)
}

fn nothing() -> MultiValue {
    MultiValue::from_vec(vec![Value::Nil])
}

fn find(arguments: &Arguments<'_>) -> Result<MultiValue> {
    let (text, pattern) = (arguments.bytes(0)?, arguments.bytes(1)?);
    let from = start(arguments, &text)?;
    let is_plain = arguments.given(3).is_some_and(|flag| flag.as_boolean() != Some(false));
    if is_plain || !before_zero(&pattern).iter().any(|byte| b"^$*+?.([%-".contains(byte)) {
        let found = memchr::memmem::find(&text[from..], &pattern).map(|offset| from + offset);
        return Ok(found.map_or_else(nothing, |start| bounds(&(start..start + pattern.len()))));
    }
    let mut matcher = Matcher::new(&text, &pattern, true)?;
    let Some(whole) = matcher.search(from)? else { return Ok(nothing()) };
    add_captures(arguments.lua, &matcher, &matcher.captures, bounds(&whole))
}

fn first_match(arguments: &Arguments<'_>) -> Result<MultiValue> {
    let (text, pattern) = (arguments.bytes(0)?, arguments.bytes(1)?);
    let mut matcher = Matcher::new(&text, &pattern, true)?;
    let Some(whole) = matcher.search(start(arguments, &text)?)? else { return Ok(nothing()) };
    add_captures(arguments.lua, &matcher, &captures_or(&matcher, whole), MultiValue::new())
}

/// Takes a text, a pattern, an offset and how many captures are wanted. Gives the bounds and captures of the next match,
/// or nothing.
fn step(arguments: &Arguments<'_>, has_anchor: bool) -> Result<MultiValue> {
    let (text, pattern) = (arguments.bytes(0)?, arguments.bytes(1)?);
    let mut matcher = Matcher::new(&text, &pattern, has_anchor)?;
    let Some(whole) = matcher.search(arguments.integer(2)? as usize)? else { return Ok(MultiValue::new()) };
    let captures = captures_or(&matcher, whole.clone());
    let wanted = captures.len().min(arguments.integer_or(3, i64::MAX)? as usize);
    add_captures(arguments.lua, &matcher, &captures[..wanted], bounds(&whole))
}

/// `gsub`, with a text as the replacement.
fn replace(arguments: &Arguments<'_>) -> Result<(LuaString, i64)> {
    let (text, pattern) = (arguments.bytes(0)?, arguments.bytes(1)?);
    let limit = arguments.integer_or(3, i64::MAX)?;
    let template = arguments.text(2)?.ok_or_else(|| arguments.bad(2, "string/function/table expected"))?;
    let mut matcher = Matcher::new(&text, &pattern, true)?;
    let limit = if matcher.is_anchored { limit.min(1) } else { limit };
    let mut out = Vec::new();
    let mut count = 0;
    let mut copied = 0;
    let mut from = 0;
    while count < limit {
        let Some(whole) = matcher.search(from)? else { break };
        out.extend_from_slice(&text[copied..whole.start]);
        matcher.spend(template.len())?;
        expand(&template, &matcher, &whole, &mut out)?;
        count += 1;
        copied = whole.end;
        from = whole.end + usize::from(whole.is_empty());
    }
    out.extend_from_slice(&text[copied..]);
    Ok((arguments.lua.create_string(out)?, count))
}

fn expand(template: &[u8], matcher: &Matcher<'_>, whole: &Range<usize>, out: &mut Vec<u8>) -> Result<()> {
    let mut bytes = template.iter().copied();
    while let Some(byte) = bytes.next() {
        match if byte == b'%' { (true, bytes.next().unwrap_or(0)) } else { (false, byte) } {
            (true, b'0') => out.extend_from_slice(&matcher.text[whole.clone()]),
            (true, digit @ b'1'..=b'9') => match captures_or(matcher, whole.clone()).get(usize::from(digit - b'1')) {
                Some(Capture::Closed(span)) => out.extend_from_slice(&matcher.text[span.clone()]),
                Some(Capture::Position(offset)) => out.extend_from_slice((offset + 1).to_string().as_bytes()),
                Some(Capture::Open(_)) => return Err(unfinished()),
                None => return Err(Error::runtime("invalid capture index")),
            },
            (_, byte) => out.push(byte),
        }
        limits::check_size(out.len())?;
    }
    Ok(())
}

/// A pattern with no captures captures all that it matches.
fn captures_or<'a>(matcher: &'a Matcher<'_>, whole: Range<usize>) -> Cow<'a, [Capture]> {
    if matcher.captures.is_empty() { vec![Capture::Closed(whole)].into() } else { (&matcher.captures).into() }
}

fn bounds(span: &Range<usize>) -> MultiValue {
    [span.start + 1, span.end].into_iter().map(|position| Value::Number(position as f64)).collect()
}

fn add_captures(lua: &Lua, matcher: &Matcher<'_>, captures: &[Capture], mut results: MultiValue) -> Result<MultiValue> {
    for capture in captures {
        results.push_back(match capture {
            Capture::Closed(span) => Value::String(lua.create_string(&matcher.text[span.clone()])?),
            Capture::Position(offset) => Value::Number((offset + 1) as f64),
            Capture::Open(_) => return Err(unfinished()),
        });
    }
    Ok(results)
}

fn unfinished() -> Error {
    Error::runtime("unfinished capture")
}
