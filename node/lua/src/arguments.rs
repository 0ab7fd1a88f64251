//! Defining native functions, and reading their arguments with Lua's coercions and Lua's complaints.

use std::fmt::Display;

use mlua::{BorrowedBytes, Error, IntoLuaMulti, Lua, MultiValue, Result, Table, Value};

use crate::errors::locate;

/// Indices start at 0; messages count from 1.
pub(crate) struct Arguments<'a> {
    pub lua: &'a Lua,
    pub values: Vec<Value>,
    function: &'static str,
}

pub(crate) fn define<R: IntoLuaMulti + 'static>(
    lua: &Lua,
    table: &Table,
    name: &'static str,
    body: impl Fn(&Arguments<'_>) -> Result<R> + 'static,
) -> Result<()> {
    let function = lua.create_function(move |lua, values: MultiValue| {
        body(&Arguments { lua, values: values.into_vec(), function: name }).map_err(|error| locate(lua, error))
    })?;
    table.raw_set(name, function)
}

/// mlua presents whole numbers as integers; Lua 5.1 has only doubles.
pub(crate) fn as_number(value: &Value) -> Option<f64> {
    match value {
        Value::Integer(integer) => Some(*integer as f64),
        Value::Number(number) => Some(*number),
        _ => None,
    }
}

/// As `type` gives it.
pub(crate) fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) | Value::Error(_) => "userdata",
        other => other.type_name(),
    }
}

impl Arguments<'_> {
    /// `None` if it is missing or nil.
    pub fn given(&self, index: usize) -> Option<&Value> {
        self.values.get(index).filter(|value| !value.is_nil())
    }

    pub fn number(&self, index: usize) -> Result<f64> {
        let number = match self.given(index) {
            Some(text @ Value::String(_)) => self.lua.coerce_number(text.clone())?,
            other => other.and_then(as_number),
        };
        number.ok_or_else(|| self.expected(index, "number"))
    }

    pub fn integer(&self, index: usize) -> Result<i64> {
        self.number(index).map(|number| number as i64)
    }

    pub fn integer_or(&self, index: usize, default: i64) -> Result<i64> {
        if self.given(index).is_some() { self.integer(index) } else { Ok(default) }
    }

    /// `None` unless it is a string or a number.
    pub fn text(&self, index: usize) -> Result<Option<BorrowedBytes>> {
        let Some(value) = self.given(index) else { return Ok(None) };
        Ok(self.lua.coerce_string(value.clone())?.map(|text| text.as_bytes()))
    }

    pub fn bytes(&self, index: usize) -> Result<BorrowedBytes> {
        self.text(index)?.ok_or_else(|| self.expected(index, "string"))
    }

    pub fn bad(&self, index: usize, reason: impl Display) -> Error {
        Error::runtime(format_args!("bad argument #{} to '{}' ({reason})", index + 1, self.function))
    }

    fn expected(&self, index: usize, wanted: &str) -> Error {
        let found = self.values.get(index).map_or("no value", type_name);
        self.bad(index, format_args!("{wanted} expected, got {found}"))
    }
}
