//! `cmsgpack`: MessagePack, without its extension types.

use mlua::{Error, Lua, LuaString, MultiValue, Result, Table, Value};

use super::{Shape, push_result, signed, unsigned};
use crate::arguments::{Arguments, define};
use crate::limits;
use crate::run::count_step;

/// Deeper tables are packed as nil, which is also what ends a cycle.
const MAX_PACKED_DEPTH: usize = 16;

const NIL: u8 = 0xc0;
const FALSE: u8 = 0xc2;
const TRUE: u8 = 0xc3;
const FLOAT_32: u8 = 0xca;
const FLOAT_64: u8 = 0xcb;

// The first marker of each family. Those that follow it double the width of the number that comes next.
const BINARY_8: u8 = 0xc4;
const UNSIGNED_8: u8 = 0xcc;
const SIGNED_8: u8 = 0xd0;
const STRING_8: u8 = 0xd9;
const ARRAY_16: u8 = 0xdc;
const MAP_16: u8 = 0xde;

// Markers that hold a length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xa0;

pub(super) fn table(lua: &Lua) -> Result<Table> {
    let table = lua.create_table()?;
    table.raw_set("_NAME", "cmsgpack")?;
    table.raw_set("_VERSION", "lua-cmsgpack 0.4.0")?;
    define(lua, &table, "pack", pack)?;
    define(lua, &table, "unpack", |arguments| unpack(arguments, 0, 0))?;
    define(lua, &table, "unpack_one", |arguments| unpack(arguments, 1, arguments.integer_or(1, 0)?))?;
    define(lua, &table, "unpack_limit", |arguments| {
        unpack(arguments, arguments.integer(1)?, arguments.integer_or(2, 0)?)
    })?;
    Ok(table)
}

fn pack(arguments: &Arguments<'_>) -> Result<LuaString> {
    if arguments.values.is_empty() {
        return Err(Error::runtime("bad argument #0 to 'pack' (MessagePack pack needs input.)"));
    }
    let mut packer = Packer(Vec::new());
    arguments.values.iter().try_for_each(|value| packer.value(value, 0))?;
    arguments.lua.create_string(packer.0)
}

struct Packer(Vec<u8>);

impl Packer {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        count_step()?;
        match value {
            Value::Boolean(truth) => self.0.push(if *truth { TRUE } else { FALSE }),
            Value::Integer(integer) => self.integer(*integer),
            Value::Number(0.0) => self.integer(0),
            Value::Number(number) if f64::from(*number as f32) == *number => {
                self.marked(FLOAT_32, u64::from((*number as f32).to_bits()), 4);
            }
            Value::Number(number) => self.marked(FLOAT_64, number.to_bits(), 8),
            Value::String(text) => {
                let bytes = text.as_bytes();
                self.length(bytes.len(), (SHORT_STRING, 32), (STRING_8, 1));
                self.0.extend_from_slice(&bytes);
            }
            Value::Table(table) if depth < MAX_PACKED_DEPTH => self.table(table, depth + 1)?,
            _ => self.0.push(NIL),
        }
        limits::check_size(self.0.len())
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        let Shape { entries, last_index } = Shape::of(table)?;
        if last_index == Some(entries) {
            self.length(entries, (SHORT_ARRAY, 16), (ARRAY_16, 2));
            return (1..=entries).try_for_each(|index| self.value(&table.raw_get::<Value>(index)?, depth));
        }
        self.length(entries, (SHORT_MAP, 16), (MAP_16, 2));
        table.for_each(|key: Value, value: Value| {
            self.value(&key, depth)?;
            self.value(&value, depth)
        })
    }

    fn integer(&mut self, integer: i64) {
        let bits = integer as u64;
        match integer {
            -32..=127 => self.0.push(integer as u8),
            128.. => self.narrowest((UNSIGNED_8, 1), bits, |bytes| bits >> (8 * bytes) == 0),
            _ => self.narrowest((SIGNED_8, 1), bits, |bytes| signed(bits, bytes) == integer),
        }
    }

    fn length(&mut self, length: usize, (short_marker, short_limit): (u8, usize), family: (u8, usize)) {
        if length < short_limit {
            self.0.push(short_marker | length as u8);
        } else {
            self.narrowest(family, length as u64, |bytes| length >> (8 * bytes) == 0);
        }
    }

    fn narrowest(&mut self, (mut marker, mut bytes): (u8, usize), bits: u64, fits: impl Fn(usize) -> bool) {
        while bytes < 8 && !fits(bytes) {
            (marker, bytes) = (marker + 1, bytes * 2);
        }
        self.marked(marker, bits, bytes);
    }

    fn marked(&mut self, marker: u8, bits: u64, bytes: usize) {
        self.0.push(marker);
        self.0.extend_from_slice(&bits.to_be_bytes()[8 - bytes..]);
    }
}

/// With neither a limit nor an offset, gives every value. Otherwise the next offset comes first, or -1 at the end.
fn unpack(arguments: &Arguments<'_>, limit: i64, offset: i64) -> Result<MultiValue> {
    let (data, takes_all) = (arguments.bytes(0)?, limit == 0 && offset == 0);
    if limit < 0 || offset < 0 {
        let request = format!("offset of {offset} and limit of {limit}");
        return Err(Error::runtime(format!("Invalid request to unpack with {request}.")));
    }
    let too_far = || Error::runtime(format!("Start offset {offset} greater than input length {}.", data.len()));
    let mut unpacker = Unpacker { lua: arguments.lua, rest: data.get(offset as usize..).ok_or_else(too_far)? };
    let mut results = Vec::<Value>::new();
    while !unpacker.rest.is_empty() && (takes_all || results.len() < limit as usize) {
        push_result(&mut results, unpacker.value(0)?)?;
    }
    if !takes_all {
        let next = if unpacker.rest.is_empty() { -1.0 } else { (data.len() - unpacker.rest.len()) as f64 };
        results.insert(0, Value::Number(next));
    }
    Ok(MultiValue::from_vec(results))
}

struct Unpacker<'a> {
    lua: &'a Lua,
    rest: &'a [u8],
}

impl<'a> Unpacker<'a> {
    fn value(&mut self, depth: usize) -> Result<Value> {
        if depth > limits::DEPTH {
            return Err(Error::runtime("Too many nested data structures in input."));
        }
        let marker = self.number(1)? as u8;
        match marker {
            0x80..=0x8f => self.map(u64::from(marker - SHORT_MAP), depth),
            0x90..=0x9f => self.array(u64::from(marker - SHORT_ARRAY), depth),
            0xdc..=0xdd => self.number(2 << (marker - ARRAY_16)).and_then(|length| self.array(length, depth)),
            0xde..=0xdf => self.number(2 << (marker - MAP_16)).and_then(|length| self.map(length, depth)),
            _ => self.scalar(marker),
        }
    }

    fn scalar(&mut self, marker: u8) -> Result<Value> {
        let number = match marker {
            NIL => return Ok(Value::Nil),
            FALSE | TRUE => return Ok(Value::Boolean(marker == TRUE)),
            0xa0..=0xbf => return self.string(u64::from(marker - SHORT_STRING)),
            0xc4..=0xc6 => return self.number(1 << (marker - BINARY_8)).and_then(|length| self.string(length)),
            0xd9..=0xdb => return self.number(1 << (marker - STRING_8)).and_then(|length| self.string(length)),
            0x00..=0x7f | 0xe0..=0xff => f64::from(marker as i8),
            FLOAT_32 => f64::from(f32::from_bits(self.number(4)? as u32)),
            FLOAT_64 => f64::from_bits(self.number(8)?),
            // As in Redis, the upper half of the 64-bit numbers reads as negative.
            0xcc..=0xcf => self.number(1 << (marker - UNSIGNED_8))? as i64 as f64,
            0xd0..=0xd3 => {
                let bytes: usize = 1 << (marker - SIGNED_8);
                signed(self.number(bytes)?, bytes) as f64
            }
            _ => return Err(Error::runtime("Bad data format in input.")),
        };
        Ok(Value::Number(number))
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..length).ok_or_else(|| Error::runtime("Missing bytes in input."))
    }

    fn number(&mut self, bytes: usize) -> Result<u64> {
        Ok(unsigned(self.take(bytes)?.iter().copied()))
    }

    fn string(&mut self, length: u64) -> Result<Value> {
        let bytes = self.take(length as usize)?;
        self.lua.create_string(bytes).map(Value::String)
    }

    fn array(&mut self, length: u64, depth: usize) -> Result<Value> {
        let table = self.lua.create_table()?;
        for index in 1..=length as usize {
            table.raw_seti(index, self.value(depth + 1)?)?;
        }
        Ok(Value::Table(table))
    }

    fn map(&mut self, length: u64, depth: usize) -> Result<Value> {
        let table = self.lua.create_table()?;
        for _ in 0..length {
            match self.value(depth + 1)? {
                Value::Nil => return Err(Error::runtime("table index is nil")),
                Value::Number(key) if key.is_nan() => return Err(Error::runtime("table index is NaN")),
                key => table.raw_set(key, self.value(depth + 1)?)?,
            }
        }
        Ok(Value::Table(table))
    }
}
