//! `struct`: binary records described by a format string.

use mlua::{Error, Lua, LuaString, MultiValue, Result, Table, Value};

use super::{push_result, signed, unsigned};
use crate::arguments::{Arguments, as_number, define};
use crate::limits;

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

pub(super) fn table(lua: &Lua) -> Result<Table> {
    let table = lua.create_table()?;
    define(lua, &table, "pack", pack)?;
    define(lua, &table, "unpack", unpack)?;
    define(lua, &table, "size", size)?;
    Ok(table)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// With a size of 0, the whole string when packing, and as long as the number before it says when unpacking.
    Characters,
    /// Ends with a zero byte.
    Terminated,
}

#[derive(Clone, Copy)]
struct Field {
    kind: Kind,
    bytes: usize,
}

struct Format<'a> {
    arguments: &'a Arguments<'a>,
    rest: &'a [u8],
    is_big_endian: bool,
    alignment: usize,
}

impl<'a> Format<'a> {
    fn new(arguments: &'a Arguments<'a>, text: &'a [u8]) -> Self {
        Self { arguments, rest: text, is_big_endian: cfg!(target_endian = "big"), alignment: 1 }
    }

    fn next_field(&mut self) -> Result<Option<Field>> {
        while let Some(&option) = self.rest.split_off_first() {
            let integer = if option.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            let (kind, bytes) = match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_bytes()?),
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Float, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => (Kind::Characters, self.count(1)?),
                b's' => (Kind::Terminated, 0),
                _ => {
                    self.control(option)?;
                    continue;
                }
            };
            return Ok(Some(Field { kind, bytes }));
        }
        Ok(None)
    }

    fn control(&mut self, option: u8) -> Result<()> {
        match option {
            b' ' => {}
            b'>' | b'<' => self.is_big_endian = option == b'>',
            b'=' => self.is_big_endian = cfg!(target_endian = "big"),
            b'!' => self.alignment = self.count(NATIVE_ALIGNMENT)?,
            _ => return Err(self.arguments.bad(0, format_args!("invalid format option '{}'", option.escape_ascii()))),
        }
        if !self.alignment.is_power_of_two() {
            return Err(Error::runtime(format_args!("alignment {} is not a power of 2", self.alignment)));
        }
        Ok(())
    }

    fn count(&mut self, default: usize) -> Result<usize> {
        let (digits, rest) = self.rest.split_at(self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
        self.rest = rest;
        if digits.is_empty() {
            return Ok(default);
        }
        let count = String::from_utf8_lossy(digits).parse::<i32>();
        count.map(|count| count as usize).map_err(|_| Error::runtime("integral size overflow"))
    }

    fn integer_bytes(&mut self) -> Result<usize> {
        match self.count(4)? {
            0 => Err(Error::runtime("integral size must be at least 1")),
            bytes @ 1..=MAX_INTEGER_BYTES => Ok(bytes),
            bytes => Err(Error::runtime(format!("integral size {bytes} is larger than limit of {MAX_INTEGER_BYTES}"))),
        }
    }

    /// Where a field starts, if the one before it ends at `offset`.
    fn align(&self, offset: usize, field: Field) -> usize {
        if matches!(field.kind, Kind::Characters | Kind::Terminated) {
            return offset;
        }
        offset.next_multiple_of(field.bytes.min(self.alignment))
    }
}

fn pack(arguments: &Arguments<'_>) -> Result<LuaString> {
    let text = arguments.bytes(0)?;
    let (mut format, mut out, mut index) = (Format::new(arguments, &text), Vec::<u8>::new(), 0);
    while let Some(field) = format.next_field()? {
        let start = format.align(out.len(), field);
        out.resize(start, 0);
        index += usize::from(field.kind != Kind::Padding);
        match field.kind {
            Kind::Padding => out.push(0),
            Kind::Characters | Kind::Terminated => {
                let given = arguments.bytes(index)?;
                let length = if field.bytes == 0 { given.len() } else { field.bytes };
                out.extend_from_slice(given.get(..length).ok_or_else(|| arguments.bad(index, "string too short"))?);
                out.extend((field.kind == Kind::Terminated).then_some(0u8));
            }
            Kind::Signed | Kind::Unsigned | Kind::Float => {
                out.extend_from_slice(&to_bits(arguments.number(index)?, field).to_le_bytes());
                out.resize(start + field.bytes, 0);
                if format.is_big_endian {
                    out[start..].reverse();
                }
            }
        }
        limits::check_size(out.len())?;
    }
    arguments.lua.create_string(out)
}

fn to_bits(number: f64, field: Field) -> u64 {
    match (field.kind, field.bytes) {
        (Kind::Float, 4) => u64::from((number as f32).to_bits()),
        (Kind::Float, _) => number.to_bits(),
        _ if number < 0.0 => number as i64 as u64,
        _ => number as u64,
    }
}

fn from_bits(bits: u64, field: Field) -> f64 {
    match (field.kind, field.bytes) {
        (Kind::Float, 4) => f64::from(f32::from_bits(bits as u32)),
        (Kind::Float, _) => f64::from_bits(bits),
        (Kind::Signed, bytes) => signed(bits, bytes) as f64,
        _ => bits as f64,
    }
}

/// Gives the fields, and then the position after the last one.
fn unpack(arguments: &Arguments<'_>) -> Result<MultiValue> {
    let (text, data) = (arguments.bytes(0)?, arguments.bytes(1)?);
    let position = usize::try_from(arguments.integer_or(2, 1)?).ok().and_then(|position| position.checked_sub(1));
    let mut offset = position.ok_or_else(|| arguments.bad(2, "offset must be 1 or greater"))?;
    let too_short = || arguments.bad(1, "data string too short");
    let (mut format, mut results) = (Format::new(arguments, &text), Vec::<Value>::new());
    while let Some(field) = format.next_field()? {
        offset = format.align(offset, field);
        let rest = data.get(offset..).ok_or_else(too_short)?;
        let bytes = rest.get(..length_to_read(field, rest, &mut results)?).ok_or_else(too_short)?;
        offset += bytes.len() + usize::from(field.kind == Kind::Terminated);
        let value = match field.kind {
            Kind::Padding => continue,
            Kind::Characters | Kind::Terminated => Value::String(arguments.lua.create_string(bytes)?),
            _ if format.is_big_endian => Value::Number(from_bits(unsigned(bytes.iter().copied()), field)),
            _ => Value::Number(from_bits(unsigned(bytes.iter().rev().copied()), field)),
        };
        push_result(&mut results, value)?;
    }
    push_result(&mut results, Value::Number(offset as f64 + 1.0))?;
    Ok(MultiValue::from_vec(results))
}

fn length_to_read(field: Field, rest: &[u8], results: &mut Vec<Value>) -> Result<usize> {
    match (field.kind, field.bytes) {
        (Kind::Terminated, _) => {
            rest.iter().position(|byte| *byte == 0).ok_or_else(|| Error::runtime("unfinished string in data"))
        }
        (Kind::Characters, 0) => {
            let length = results.pop().as_ref().and_then(as_number).filter(|length| *length >= 0.0);
            length.map(|length| length as usize).ok_or_else(|| Error::runtime("format 'c0' needs a previous size"))
        }
        (_, bytes) => Ok(bytes),
    }
}

fn size(arguments: &Arguments<'_>) -> Result<usize> {
    let text = arguments.bytes(0)?;
    let (mut format, mut size) = (Format::new(arguments, &text), 0);
    while let Some(field) = format.next_field()? {
        match (field.kind, field.bytes) {
            (Kind::Terminated, _) => return Err(arguments.bad(0, "option 's' has no fixed size")),
            (Kind::Characters, 0) => return Err(arguments.bad(0, "option 'c0' has no fixed size")),
            (_, bytes) => size = format.align(size, field) + bytes,
        }
    }
    Ok(size)
}
