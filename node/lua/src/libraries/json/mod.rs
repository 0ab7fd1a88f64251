//! `cjson`: its table and its settings.

mod decode;
mod encode;

use std::ops::RangeInclusive;
use std::sync::Arc;

use mlua::{IntoLuaMulti, Lua, Result, Table, Value};
use parking_lot::Mutex;

use crate::arguments::{Arguments, define};
use crate::limits;

const POSITIVE: RangeInclusive<i64> = 1..=i32::MAX as i64;
const NOT_NEGATIVE: RangeInclusive<i64> = 0..=i32::MAX as i64;

/// A table whose metatable has this field is an array, even if it is empty.
const ARRAY_MARK: &str = "__is_cjson_array";

pub(crate) type SharedSettings = Arc<Mutex<Settings>>;

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    encode_depth: usize,
    decode_depth: usize,
    significant_digits: usize,
    /// An array is too sparse if its last index is above both the safe size and the ratio times its entries.
    sparse_ratio: usize,
    sparse_safe_size: usize,
    encodes_sparse_as_object: bool,
    encodes_invalid_numbers: bool,
    encodes_invalid_numbers_as_null: bool,
    decodes_invalid_numbers: bool,
    marks_arrays: bool,
    /// Only reported back: no buffer is ever kept.
    keeps_buffer: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            encode_depth: limits::DEPTH,
            decode_depth: limits::DEPTH,
            significant_digits: 14,
            sparse_ratio: 2,
            sparse_safe_size: 10,
            encodes_sparse_as_object: false,
            encodes_invalid_numbers: false,
            encodes_invalid_numbers_as_null: false,
            decodes_invalid_numbers: true,
            marks_arrays: false,
            keeps_buffer: true,
        }
    }
}

pub(super) fn table(lua: &Lua, settings: &SharedSettings) -> Result<Table> {
    let table = lua.create_table()?;
    table.raw_set("_NAME", "cjson")?;
    table.raw_set("_VERSION", "2.1.0")?;
    table.raw_set("null", Value::NULL)?;
    define(lua, &table, "new", |arguments| self::table(arguments.lua, &SharedSettings::default()))?;

    let module = Module { lua, table: &table, settings };
    module.define("encode", |arguments, settings| {
        arguments.lua.create_string(encode::encode(only_argument(arguments)?, settings)?)
    })?;
    module.define("decode", |arguments, settings| {
        only_argument(arguments)?;
        decode::decode(arguments.lua, &arguments.bytes(0)?, settings)
    })?;
    module
        .define("encode_max_depth", |arguments, settings| size(arguments, 0, &mut settings.encode_depth, POSITIVE))?;
    module
        .define("decode_max_depth", |arguments, settings| size(arguments, 0, &mut settings.decode_depth, POSITIVE))?;
    module.define("encode_number_precision", |arguments, settings| {
        size(arguments, 0, &mut settings.significant_digits, 1..=14)
    })?;
    module.define("encode_keep_buffer", |arguments, settings| switch(arguments, &mut settings.keeps_buffer))?;
    module.define("decode_invalid_numbers", |arguments, settings| {
        switch(arguments, &mut settings.decodes_invalid_numbers)
    })?;
    module.define("decode_array_with_array_mt", |arguments, settings| switch(arguments, &mut settings.marks_arrays))?;
    module.define("encode_invalid_numbers", encode_invalid_numbers)?;
    module.define("encode_sparse_array", encode_sparse_array)?;
    Ok(table)
}

struct Module<'a> {
    lua: &'a Lua,
    table: &'a Table,
    settings: &'a SharedSettings,
}

impl Module<'_> {
    fn define<R: IntoLuaMulti + 'static>(
        &self,
        name: &'static str,
        body: impl Fn(&Arguments<'_>, &mut Settings) -> Result<R> + 'static,
    ) -> Result<()> {
        let settings = Arc::clone(self.settings);
        define(self.lua, self.table, name, move |arguments| body(arguments, &mut settings.lock()))
    }
}

fn only_argument<'a>(arguments: &'a Arguments<'_>) -> Result<&'a Value> {
    match arguments.values.as_slice() {
        [value] => Ok(value),
        _ => Err(arguments.bad(0, "expected 1 argument")),
    }
}

/// Sets a number if one is given, and returns what it now is.
fn size(arguments: &Arguments<'_>, index: usize, setting: &mut usize, range: RangeInclusive<i64>) -> Result<usize> {
    let value = arguments.integer_or(index, *setting as i64)?;
    if !range.contains(&value) {
        return Err(
            arguments.bad(index, format_args!("expected integer between {} and {}", range.start(), range.end()))
        );
    }
    *setting = value as usize;
    Ok(*setting)
}

fn switch(arguments: &Arguments<'_>, setting: &mut bool) -> Result<bool> {
    *setting = match arguments.given(0) {
        None => *setting,
        Some(Value::Boolean(truth)) => *truth,
        Some(_) => match &*arguments.bytes(0)? {
            b"on" => true,
            b"off" => false,
            _ => return Err(arguments.bad(0, "invalid option")),
        },
    };
    Ok(*setting)
}

fn encode_invalid_numbers(arguments: &Arguments<'_>, settings: &mut Settings) -> Result<Value> {
    if arguments.given(0).is_some() {
        settings.encodes_invalid_numbers_as_null = arguments.text(0)?.is_some_and(|word| *word == *b"null");
    }
    if settings.encodes_invalid_numbers_as_null {
        return arguments.lua.create_string("null").map(Value::String);
    }
    switch(arguments, &mut settings.encodes_invalid_numbers).map(Value::Boolean)
}

fn encode_sparse_array(arguments: &Arguments<'_>, settings: &mut Settings) -> Result<(bool, usize, usize)> {
    Ok((
        switch(arguments, &mut settings.encodes_sparse_as_object)?,
        size(arguments, 1, &mut settings.sparse_ratio, NOT_NEGATIVE)?,
        size(arguments, 2, &mut settings.sparse_safe_size, NOT_NEGATIVE)?,
    ))
}
