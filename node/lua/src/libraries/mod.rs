//! The libraries that scripts have beside Lua's own.

mod bit;
pub(crate) mod json;
mod msgpack;
mod patterns;
mod random;
mod structs;

use std::time::Instant;

use mlua::{Error, Lua, Result, Table, Value};

use crate::arguments::define;
use crate::limits;

pub(crate) fn all(lua: &Lua, json_settings: &json::SharedSettings) -> Result<Table> {
    let libraries = lua.create_table()?;
    libraries.raw_set("bit", bit::table(lua)?)?;
    libraries.raw_set("cjson", json::table(lua, json_settings)?)?;
    libraries.raw_set("cmsgpack", msgpack::table(lua)?)?;
    libraries.raw_set("os", os(lua)?)?;
    libraries.raw_set("patterns", patterns::table(lua)?)?;
    libraries.raw_set("random", random::table(lua)?)?;
    libraries.raw_set("struct", structs::table(lua)?)?;
    Ok(libraries)
}

/// `os.clock` gives elapsed time: the process's CPU time would count other threads too.
fn os(lua: &Lua) -> Result<Table> {
    let (table, started) = (lua.create_table()?, Instant::now());
    define(lua, &table, "clock", move |_| Ok(started.elapsed().as_secs_f64()))?;
    Ok(table)
}

/// What decides whether a table is encoded as an array.
struct Shape {
    entries: usize,
    /// `None` unless every key is a positive integer.
    last_index: Option<usize>,
}

impl Shape {
    fn of(table: &Table) -> Result<Self> {
        let mut shape = Self { entries: 0, last_index: Some(0) };
        table.for_each(|key: Value, _: Value| {
            let index = key.as_integer().and_then(|index| usize::try_from(index).ok()).filter(|index| *index > 0);
            shape.last_index = shape.last_index.zip(index).map(|(last, index)| last.max(index));
            shape.entries += 1;
            Ok(())
        })?;
        Ok(shape)
    }
}

fn push_result(results: &mut Vec<Value>, value: Value) -> Result<()> {
    if results.len() >= limits::RESULTS {
        return Err(Error::runtime("too many results to unpack"));
    }
    results.push(value);
    Ok(())
}

/// The low 64 bits of an integer whose bytes come most significant first.
fn unsigned(bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(0, |value, byte| (value << 8) | u64::from(byte))
}

/// Reads the low bytes, of which there is at least one, as two's complement.
fn signed(value: u64, bytes: usize) -> i64 {
    let unused_bits = 64 - 8 * bytes.min(8);
    ((value << unused_bits) as i64) >> unused_bits
}
