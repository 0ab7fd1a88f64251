//! A script's result, as a reply. Only raw reads are used, so no script code runs here.

use mlua::{Result, Table, Value};
use slotwise_resp::{Protocol, Reply};

use crate::arguments::as_number;
use crate::limits;
use crate::run::count_step;

/// If the whole result is an error, gives its text instead of writing it. `protocol` is the one the script chose.
pub(crate) fn write(result: &Value, protocol: Protocol, out: &mut Reply) -> Result<Option<Vec<u8>>> {
    if let Value::Table(table) = result
        && let Value::String(text) = table.raw_get::<Value>("err")?
    {
        return Ok(Some(text.as_bytes().to_vec()));
    }
    Writer { start: out.len(), out, protocol }.value(result, 0)?;
    Ok(None)
}

struct Writer<'a> {
    out: &'a mut Reply,
    start: usize,
    protocol: Protocol,
}

impl Writer<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        // A small table that refers to its parts many times over can stand for a reply of any size.
        limits::check_size(if self.out.has_overflowed() { usize::MAX } else { self.out.len() - self.start })?;
        count_step()?;
        match value {
            Value::String(text) => self.out.bulk(text.as_bytes()),
            Value::Integer(integer) => self.out.integer(*integer),
            Value::Number(number) => self.out.integer(*number as i64),
            Value::Boolean(truth) if self.protocol == Protocol::Resp3 => self.out.boolean(*truth),
            Value::Boolean(true) => self.out.integer(1),
            Value::Table(_) if depth >= limits::DEPTH => self.out.error("ERR reached lua stack limit"),
            Value::Table(table) => return self.table(table, depth + 1),
            _ => self.out.null(),
        }
        Ok(())
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        if self.scalar(table)? {
            return Ok(());
        }
        if let Value::Table(map) = table.raw_get::<Value>("map")? {
            self.out.map(count_entries(&map)?);
            return map.pairs::<Value, Value>().try_for_each(|entry| {
                let (key, value) = entry?;
                self.value(&key, depth)?;
                self.value(&value, depth)
            });
        }
        if let Value::Table(set) = table.raw_get::<Value>("set")? {
            self.out.set(count_entries(&set)?);
            return set.pairs::<Value, Value>().try_for_each(|entry| self.value(&entry?.0, depth));
        }
        let mut length: usize = 0;
        while !table.raw_get::<Value>(length + 1)?.is_nil() {
            length += 1;
        }
        self.out.array(length);
        (1..=length).try_for_each(|index| self.value(&table.raw_get::<Value>(index)?, depth))
    }

    /// Writes a table that stands for a single value, and says whether it was one.
    fn scalar(&mut self, table: &Table) -> Result<bool> {
        if let Value::String(text) = table.raw_get::<Value>("err")? {
            self.out.error(text.as_bytes());
        } else if let Value::String(text) = table.raw_get::<Value>("ok")? {
            self.out.simple(text.as_bytes());
        } else if let Some(number) = as_number(&table.raw_get::<Value>("double")?) {
            self.out.double(number);
        } else if let Value::String(digits) = table.raw_get::<Value>("big_number")? {
            self.big_number(&digits.as_bytes());
        } else if let Value::Table(verbatim) = table.raw_get::<Value>("verbatim_string")?
            && let Value::String(format) = verbatim.raw_get::<Value>("format")?
            && let Value::String(text) = verbatim.raw_get::<Value>("string")?
        {
            self.verbatim(&format.as_bytes(), &text.as_bytes());
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn big_number(&mut self, digits: &[u8]) {
        let digits: Vec<u8> = digits.iter().map(|byte| if b"\r\n".contains(byte) { b' ' } else { *byte }).collect();
        if !self.out.is_resp3() {
            return self.out.bulk(digits);
        }
        self.out.raw(b"(");
        self.out.raw(&digits);
        self.out.raw(b"\r\n");
    }

    fn verbatim(&mut self, format: &[u8], text: &[u8]) {
        if !self.out.is_resp3() {
            return self.out.bulk(text);
        }
        let format: [u8; 3] = std::array::from_fn(|index| format.get(index).copied().unwrap_or(b' '));
        self.out.raw(format!("={}\r\n", text.len() + 4).as_bytes());
        self.out.raw(&format);
        self.out.raw(b":");
        self.out.raw(text);
        self.out.raw(b"\r\n");
    }
}

fn count_entries(table: &Table) -> Result<usize> {
    let mut count = 0;
    table.for_each(|_: Value, _: Value| {
        count += 1;
        Ok(())
    })?;
    Ok(count)
}
