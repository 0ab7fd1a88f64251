//! A command's reply, as a Lua value.

use mlua::{Error, IntoLua, Lua, Result, Value};
use slotwise_resp::number::parse_integer;

use crate::errors::tagged;
use crate::limits;

pub(crate) fn read(lua: &Lua, reply: &[u8]) -> Result<Value> {
    Reader { lua, rest: reply }.value(0)
}

struct Reader<'a> {
    lua: &'a Lua,
    rest: &'a [u8],
}

fn malformed() -> Error {
    Error::runtime("the command gave no reply that a script can use")
}

fn length(line: &[u8]) -> Result<usize> {
    parse_integer(line).and_then(|length| usize::try_from(length).ok()).ok_or_else(malformed)
}

impl<'a> Reader<'a> {
    fn value(&mut self, depth: usize) -> Result<Value> {
        let lua = self.lua;
        let end = self.rest.iter().position(|byte| *byte == b'\r').filter(|_| depth < limits::DEPTH);
        let (marker, line) = self.take(end.ok_or_else(malformed)?)?.split_first().ok_or_else(malformed)?;
        match *marker {
            b'$' | b'*' if line == b"-1" => Ok(Value::Boolean(false)),
            b'$' => lua.create_string(self.take(length(line)?)?).map(Value::String),
            b':' => parse_integer(line).map(|integer| Value::Number(integer as f64)).ok_or_else(malformed),
            b'+' => tagged(lua, "ok", line),
            b'-' => tagged(lua, "err", line),
            b'*' | b'>' => self.array(length(line)?, depth),
            b'_' => Ok(Value::Nil),
            b'#' => Ok(Value::Boolean(line == b"t")),
            b'(' => tagged(lua, "big_number", line),
            b',' => {
                let number = std::str::from_utf8(line).ok().and_then(|text| text.parse::<f64>().ok());
                wrapped(lua, "double", number.ok_or_else(malformed)?)
            }
            b'=' => self.verbatim(length(line)?),
            b'%' => wrapped(lua, "map", self.entries(length(line)?, true, depth)?),
            b'~' => wrapped(lua, "set", self.entries(length(line)?, false, depth)?),
            // Scripts do not see attributes.
            b'|' => {
                self.entries(length(line)?, true, depth)?;
                self.value(depth + 1)
            }
            _ => Err(malformed()),
        }
    }

    /// The next bytes, and the line break after them.
    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        let (taken, rest) = self.rest.split_at_checked(length).ok_or_else(malformed)?;
        self.rest = rest.strip_prefix(b"\r\n").ok_or_else(malformed)?;
        Ok(taken)
    }

    fn array(&mut self, length: usize, depth: usize) -> Result<Value> {
        let table = self.lua.create_table_with_capacity(length.min(self.rest.len()), 0)?;
        for index in 1..=length {
            table.raw_seti(index, self.value(depth + 1)?)?;
        }
        Ok(Value::Table(table))
    }

    fn entries(&mut self, length: usize, has_values: bool, depth: usize) -> Result<Value> {
        let table = self.lua.create_table_with_capacity(0, length.min(self.rest.len()))?;
        for _ in 0..length {
            let key = self.value(depth + 1)?;
            let value = if has_values { self.value(depth + 1)? } else { Value::Boolean(true) };
            if !key.is_nil() {
                table.raw_set(key, value)?;
            }
        }
        Ok(Value::Table(table))
    }

    fn verbatim(&mut self, length: usize) -> Result<Value> {
        let (prefix, text) = self.take(length)?.split_at_checked("txt:".len()).ok_or_else(malformed)?;
        let table = self.lua.create_table()?;
        table.raw_set("format", self.lua.create_string(&prefix[..3])?)?;
        table.raw_set("string", self.lua.create_string(text)?)?;
        wrapped(self.lua, "verbatim_string", table)
    }
}

fn wrapped(lua: &Lua, name: &str, value: impl IntoLua) -> Result<Value> {
    let table = lua.create_table_with_capacity(0, 1)?;
    table.raw_set(name, value)?;
    Ok(Value::Table(table))
}
