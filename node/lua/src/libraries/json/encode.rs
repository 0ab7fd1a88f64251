//! `cjson.encode`.

use std::io::Write;

use mlua::{Error, Result, Table, Value};

use super::{ARRAY_MARK, Settings};
use crate::arguments::{as_number, type_name};
use crate::libraries::Shape;
use crate::limits;
use crate::run::count_step;

const MAX_INDEX: usize = i32::MAX as usize;

pub(super) fn encode(value: &Value, settings: &Settings) -> Result<Vec<u8>> {
    let mut encoder = Encoder { out: Vec::new(), settings };
    encoder.value(value, 0)?;
    Ok(encoder.out)
}

struct Encoder<'a> {
    out: Vec<u8>,
    settings: &'a Settings,
}

fn refusal(kind: &str, reason: &str) -> Error {
    Error::runtime(format_args!("Cannot serialise {kind}: {reason}"))
}

impl Encoder<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        count_step()?;
        match value {
            Value::String(text) => self.string(&text.as_bytes())?,
            Value::Integer(integer) => self.number(*integer as f64)?,
            Value::Number(number) => self.number(*number)?,
            Value::Boolean(truth) => self.word(if *truth { "true" } else { "false" }),
            Value::Table(table) => self.table(table, depth + 1)?,
            _ if value.is_nil() || value.is_null() => self.word("null"),
            _ => return Err(refusal(type_name(value), "type not supported")),
        }
        limits::check_size(self.out.len())
    }

    fn word(&mut self, word: &str) {
        self.out.extend_from_slice(word.as_bytes());
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        if depth > self.settings.encode_depth.min(limits::DEPTH) {
            return Err(Error::runtime(format!("Cannot serialise, excessive nesting ({depth})")));
        }
        let Some(length) = self.array_length(table)? else { return self.object(table, depth) };
        self.out.push(b'[');
        for index in 1..=length {
            if index > 1 {
                self.out.push(b',');
            }
            self.value(&table.raw_get::<Value>(index)?, depth)?;
        }
        self.out.push(b']');
        Ok(())
    }

    /// `None` for an object, which is also what an empty table is unless it is marked.
    fn array_length(&self, table: &Table) -> Result<Option<usize>> {
        let Shape { entries, last_index } = Shape::of(table)?;
        if table.metatable().is_some_and(|metatable| metatable.raw_get(ARRAY_MARK).unwrap_or(false)) {
            return Ok(Some(table.raw_len()));
        }
        // Numbers such as times in milliseconds are too big to be indices, so they are names.
        let Some(length @ 1..=MAX_INDEX) = last_index else { return Ok(None) };
        let Settings { sparse_ratio, sparse_safe_size, encodes_sparse_as_object, .. } = *self.settings;
        if sparse_ratio == 0 || length <= sparse_safe_size.max(entries * sparse_ratio) {
            return Ok(Some(length));
        }
        if encodes_sparse_as_object { Ok(None) } else { Err(refusal("table", "excessively sparse array")) }
    }

    fn object(&mut self, table: &Table, depth: usize) -> Result<()> {
        self.out.push(b'{');
        let start = self.out.len();
        // Not `for_each`, whose nesting counts towards Lua's 200 C calls.
        for entry in table.pairs::<Value, Value>() {
            let (key, value) = entry?;
            if self.out.len() > start {
                self.out.push(b',');
            }
            self.key(&key)?;
            self.out.push(b':');
            self.value(&value, depth)?;
        }
        self.out.push(b'}');
        Ok(())
    }

    fn key(&mut self, key: &Value) -> Result<()> {
        if let Value::String(text) = key {
            return self.string(&text.as_bytes());
        }
        let number = as_number(key).ok_or_else(|| refusal(type_name(key), "table key must be a number or string"))?;
        self.out.push(b'"');
        self.number(number)?;
        self.out.push(b'"');
        Ok(())
    }

    fn string(&mut self, text: &[u8]) -> Result<()> {
        self.out.push(b'"');
        for &byte in text {
            match byte {
                b'"' | b'\\' | b'/' => self.out.extend_from_slice(&[b'\\', byte]),
                0x08 => self.word("\\b"),
                0x0c => self.word("\\f"),
                b'\n' => self.word("\\n"),
                b'\r' => self.word("\\r"),
                b'\t' => self.word("\\t"),
                0x00..=0x1f | 0x7f => {
                    limits::check_size(self.out.len())?;
                    let _ = write!(self.out, "\\u{byte:04x}");
                }
                _ => self.out.push(byte),
            }
        }
        self.out.push(b'"');
        Ok(())
    }

    fn number(&mut self, number: f64) -> Result<()> {
        if number.is_finite() {
            write_rounded(&mut self.out, number, self.settings.significant_digits);
        } else if self.settings.encodes_invalid_numbers_as_null {
            self.word("null");
        } else if self.settings.encodes_invalid_numbers {
            self.word(&number.to_string().to_ascii_lowercase());
        } else {
            return Err(refusal("number", "must not be NaN or Inf"));
        }
        Ok(())
    }
}

/// As C's `%.{digits}g`.
fn write_rounded(out: &mut Vec<u8>, number: f64, digits: usize) {
    if number.fract() == 0.0 && number.abs() < 10u64.pow(digits as u32) as f64 {
        let _ = write!(out, "{number}");
        return;
    }
    let scientific = format!("{:.*e}", digits - 1, number);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((scientific.as_str(), "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    if (-4..digits as i32).contains(&exponent) {
        let plain = format!("{:.*}", (digits as i32 - 1 - exponent) as usize, number);
        out.extend_from_slice(without_trailing_zeros(&plain).as_bytes());
    } else {
        let _ = write!(out, "{}e{exponent:+03}", without_trailing_zeros(mantissa));
    }
}

fn without_trailing_zeros(number: &str) -> &str {
    if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number }
}
