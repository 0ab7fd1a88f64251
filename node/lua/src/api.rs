//! The table that scripts know as `redis` and as `server`.

use mlua::{Lua, Result, Table, Value};
use slotwise_resp::Protocol;

use crate::arguments::{Arguments, define};
use crate::errors::{reply_error, reply_text, tagged};
use crate::raw::CommandLine;
use crate::run::with_run;
use crate::{from_reply, limits};

/// The release whose scripting interface this is.
const VALKEY_VERSION: &str = "9.1.0";

const LOG_LEVELS: [&str; 4] = ["LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"];
const LOG_LINE_BYTES: usize = 1024;

const TO_AOF: i64 = 1;
const TO_REPLICAS: i64 = 2;
const TO_ALL: i64 = TO_AOF | TO_REPLICAS;

/// A script's name in the cache: the SHA-1 of its source, in lower case.
pub fn sha1_hex(source: &[u8]) -> [u8; 40] {
    let digest = sha1_smol::Sha1::from(source).digest().bytes();
    std::array::from_fn(|index| {
        let byte = digest[index / 2];
        b"0123456789abcdef"[usize::from(if index % 2 == 0 { byte >> 4 } else { byte & 0xf })]
    })
}

/// The part that a library also has while it loads.
pub(crate) fn common_table(lua: &Lua, redis_version: &str) -> Result<Table> {
    let table = lua.create_table()?;
    define(lua, &table, "log", log)?;
    for (level, name) in LOG_LEVELS.into_iter().enumerate() {
        table.raw_set(name, level)?;
    }
    table.raw_set("SERVER_NAME", "slotwise")?;
    for (name, version) in [("REDIS_VERSION", redis_version), ("VALKEY_VERSION", VALKEY_VERSION)] {
        let number = version.split('.').fold(0u32, |number, part| number * 256 + part.parse::<u32>().unwrap_or(0));
        table.raw_set(name, version)?;
        table.raw_set(format!("{name}_NUM"), number)?;
    }
    Ok(table)
}

pub(crate) fn table(lua: &Lua, redis_version: &str) -> Result<Table> {
    let table = common_table(lua, redis_version)?;
    table.raw_set("call", lua.create_function(call)?)?;
    table.raw_set("pcall", lua.create_function(protected_call)?)?;
    table.raw_set("acl_check_cmd", lua.create_function(check_access)?)?;
    define(lua, &table, "error_reply", error_reply)?;
    define(lua, &table, "status_reply", status_reply)?;
    define(lua, &table, "sha1hex", sha1hex)?;
    define(lua, &table, "setresp", set_protocol)?;
    define(lua, &table, "set_repl", set_replication)?;
    // Effects are always what is replicated, and there is never a debugger to talk to.
    define(lua, &table, "replicate_commands", |_| Ok(true))?;
    define(lua, &table, "breakpoint", |_| Ok(false))?;
    define(lua, &table, "debug", |_| Ok(()))?;
    let targets = [("NONE", 0), ("AOF", TO_AOF), ("REPLICA", TO_REPLICAS), ("SLAVE", TO_REPLICAS), ("ALL", TO_ALL)];
    for (name, value) in targets {
        table.raw_set(format!("REPL_{name}"), value)?;
    }
    Ok(table)
}

fn call(lua: &Lua, line: CommandLine) -> Result<Value> {
    let args = line.arguments()?;
    with_run(|run| {
        let reply = run.host.call(&args, run.protocol);
        if let Some(text) = reply.strip_prefix(b"-") {
            return Err(reply_error(text.strip_suffix(b"\r\n").unwrap_or(text)));
        }
        limits::check_size(lua.used_memory() + reply.len())?;
        limits::lifted(lua, || from_reply::read(lua, reply))
    })
}

fn protected_call(lua: &Lua, line: CommandLine) -> Result<Value> {
    call(lua, line).or_else(|error| match reply_text(&error) {
        Some(text) => tagged(lua, "err", text),
        None => Err(error.clone()),
    })
}

fn check_access(_: &Lua, line: CommandLine) -> Result<bool> {
    let args = line.arguments()?;
    let answer = with_run(|run| Ok(run.host.permits(&args)))?;
    answer.ok_or_else(|| reply_error("ERR Invalid command passed to server.acl_check_cmd()"))
}

const WRONG_ARGUMENTS: &[u8] = b"ERR wrong number or type of arguments";

fn error_reply(arguments: &Arguments<'_>) -> Result<Value> {
    let [Value::String(text)] = arguments.values.as_slice() else {
        return tagged(arguments.lua, "err", WRONG_ARGUMENTS);
    };
    let bytes = text.as_bytes();
    let given: &[u8] = &bytes;
    let text = given.strip_prefix(b"-").unwrap_or(given);
    // A single word is a message that lacks a code.
    let code: &[u8] = if text.contains(&b' ') { b"" } else { b"ERR " };
    tagged(arguments.lua, "err", &[code, text].concat())
}

fn status_reply(arguments: &Arguments<'_>) -> Result<Value> {
    match arguments.values.as_slice() {
        [Value::String(text)] => tagged(arguments.lua, "ok", &text.as_bytes()),
        _ => tagged(arguments.lua, "err", WRONG_ARGUMENTS),
    }
}

fn sha1hex(arguments: &Arguments<'_>) -> Result<Value> {
    if arguments.values.len() != 1 {
        return Err(reply_error("ERR wrong number of arguments"));
    }
    let text = arguments.text(0)?;
    arguments.lua.create_string(sha1_hex(text.as_deref().unwrap_or_default())).map(Value::String)
}

/// The one argument of a setter; `None` if it is no number.
fn only_integer(arguments: &Arguments<'_>, function: &str) -> Result<Option<i64>> {
    if arguments.values.len() != 1 {
        return Err(reply_error(format!("ERR server.{function}() requires one argument.")));
    }
    Ok(arguments.integer(0).ok())
}

fn set_protocol(arguments: &Arguments<'_>) -> Result<()> {
    let protocol = match only_integer(arguments, "setresp")? {
        Some(2) => Protocol::Resp2,
        Some(3) => Protocol::Resp3,
        _ => return Err(reply_error("ERR RESP version must be 2 or 3.")),
    };
    with_run(|run| {
        run.protocol = protocol;
        Ok(())
    })
}

fn set_replication(arguments: &Arguments<'_>) -> Result<()> {
    let Some(targets @ 0..=TO_ALL) = only_integer(arguments, "set_repl")? else {
        return Err(reply_error("ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE."));
    };
    with_run(|run| {
        run.host.set_replicated(targets & TO_REPLICAS != 0, targets & TO_AOF != 0);
        Ok(())
    })
}

fn log(arguments: &Arguments<'_>) -> Result<()> {
    if arguments.values.len() < 2 {
        return Err(reply_error("ERR server.log() requires two arguments or more."));
    }
    let level = arguments.integer(0).map_err(|_| reply_error("ERR First argument must be a number (log level)."))?;
    let mut words = Vec::<u8>::new();
    for index in 1..arguments.values.len() {
        if let Some(word) = arguments.text(index)? {
            let room = LOG_LINE_BYTES.saturating_sub(words.len());
            words.extend(word.iter().copied().chain([b' ']).take(room));
        }
    }
    // A script must not be able to forge a line of the log.
    let line = String::from_utf8_lossy(words.trim_ascii_end()).replace(char::is_control, " ");
    match level {
        0 => tracing::trace!("{line}"),
        1 => tracing::debug!("{line}"),
        2 => tracing::info!("{line}"),
        3 => tracing::warn!("{line}"),
        _ => return Err(reply_error("ERR Invalid log level.")),
    }
    Ok(())
}
