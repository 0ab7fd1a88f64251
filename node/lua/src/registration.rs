//! `redis.register_function`, and the rest of what a library has while it loads.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mlua::{Error, Function, Lua, RegistryKey, Result, Table, Value};
use slotwise_resp::Protocol;

use crate::arguments::{Arguments, define};
use crate::errors::reply_error;
use crate::run::{Host, with_run};
use crate::{ScriptFlags, api, limits};

/// What a library says about one of its functions.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Signature {
    pub name: String,
    pub description: Option<Vec<u8>>,
    pub flags: ScriptFlags,
}

impl Signature {
    /// The rule for the names of functions and of libraries.
    pub fn is_valid_name(name: &[u8]) -> bool {
        !name.is_empty() && name.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_')
    }
}

/// By name, in lower case.
pub(crate) type Registrations = BTreeMap<String, (Signature, RegistryKey)>;

/// The host of a library's own code, which has no commands and little time.
pub(crate) struct Loader {
    started: Instant,
    patience: Duration,
}

impl Loader {
    pub fn new(patience: Duration) -> Self {
        Self { started: Instant::now(), patience }
    }
}

impl Host for Loader {
    fn call(&mut self, _: &[&[u8]], _: Protocol) -> &[u8] {
        b"-ERR A library cannot run commands while it loads\r\n"
    }

    fn permits(&mut self, _: &[&[u8]]) -> Option<bool> {
        Some(false)
    }

    fn set_replicated(&mut self, _: bool, _: bool) {}

    fn may_continue(&mut self) -> bool {
        self.started.elapsed() < self.patience
    }
}

pub(crate) fn table(lua: &Lua, redis_version: &str) -> Result<Table> {
    let table = api::common_table(lua, redis_version)?;
    define(lua, &table, "register_function", register)?;
    Ok(table)
}

struct Declaration {
    name: Option<Vec<u8>>,
    callback: Option<Function>,
    description: Option<Vec<u8>>,
    flags: ScriptFlags,
}

fn refusal(message: &str) -> Error {
    reply_error(format!("ERR {message}"))
}

fn register(arguments: &Arguments<'_>) -> Result<()> {
    if with_run(|run| Ok(run.registrations.is_none()))? {
        return Err(refusal("server.register_function can only be called on FUNCTION LOAD command"));
    }
    let Declaration { name, callback, description, flags } = declaration(&arguments.values)?;
    let name = name.ok_or_else(|| refusal("server.register_function must get a function name argument"))?;
    let callback = callback.ok_or_else(|| refusal("server.register_function must get a callback argument"))?;
    if !Signature::is_valid_name(&name) {
        return Err(refusal(
            "Function names can only contain letters, numbers, or underscores(_) and must be at least one character \
             long",
        ));
    }
    let signature = Signature { name: String::from_utf8_lossy(&name).into_owned(), description, flags };
    let (key, body) = (signature.name.to_ascii_lowercase(), arguments.lua.create_registry_value(callback)?);
    with_run(|run| {
        let registrations = run.registrations.get_or_insert_default();
        if registrations.contains_key(&key) {
            return Err(refusal("Function already exists in the library"));
        }
        registrations.insert(key, (signature, body));
        Ok(())
    })
}

fn declaration(values: &[Value]) -> Result<Declaration> {
    let mut declared = Declaration { name: None, callback: None, description: None, flags: ScriptFlags::empty() };
    match values {
        [Value::Table(named)] => named.for_each(|key: Value, value: Value| declared.set(&key, &value))?,
        [_] => {
            return Err(refusal(
                "calling server.register_function with a single argument is only applicable to Lua table \
                 (representing named arguments).",
            ));
        }
        [name, callback] => {
            declared.name = Some(label(name, "first argument to")?);
            declared.callback = Some(function(callback, "second argument to")?);
        }
        _ => return Err(refusal("wrong number of arguments to server.register_function")),
    }
    Ok(declared)
}

impl Declaration {
    fn set(&mut self, key: &Value, value: &Value) -> Result<()> {
        match label(key, "named argument key given to")?.to_ascii_lowercase().as_slice() {
            b"function_name" => self.name = Some(label(value, "function_name argument given to")?),
            b"description" => self.description = Some(label(value, "description argument given to")?),
            b"callback" => self.callback = Some(function(value, "callback argument given to")?),
            b"flags" => self.flags = flags(value)?,
            _ => return Err(refusal("unknown argument given to server.register_function")),
        }
        Ok(())
    }
}

fn label(value: &Value, role: &str) -> Result<Vec<u8>> {
    let demand = match value {
        Value::String(text) if text.as_bytes().len() <= limits::LABEL_BYTES => return Ok(text.as_bytes().to_vec()),
        Value::String(_) => format!("at most {} bytes long", limits::LABEL_BYTES),
        _ => "a string".to_owned(),
    };
    Err(refusal(&format!("{role} server.register_function must be {demand}")))
}

fn function(value: &Value, role: &str) -> Result<Function> {
    value.as_function().cloned().ok_or_else(|| refusal(&format!("{role} server.register_function must be a function")))
}

fn flags(value: &Value) -> Result<ScriptFlags> {
    let Value::Table(words) = value else {
        return Err(refusal("flags argument to server.register_function must be a table representing function flags"));
    };
    let mut flags = ScriptFlags::empty();
    for word in words.sequence_values::<Value>() {
        let flag = word?.as_string().and_then(|word| ScriptFlags::from_word(&word.as_bytes()));
        flags |= flag.ok_or_else(|| refusal("unknown flag given"))?;
    }
    Ok(flags)
}
