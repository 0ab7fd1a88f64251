//! Errors on their way out of native functions, to the script that catches them or to the client.
//!
//! mlua raises a native function's error as an opaque value. The sandbox passes whatever is caught through [`reveal`],
//! so scripts see the strings and `{err = ...}` tables that they see in Redis.

use mlua::{Error, Lua, LuaString, Result, Value};

use crate::compile::{FUNCTION_NAME, SCRIPT_NAME};
use crate::limits;
use crate::run::with_run;

/// Lua's own words for the two errors that reach no handler.
const NO_MEMORY: &str = "not enough memory";
const HANDLER_FAILED: &str = "error in error handling";

/// How far up the stack to look for the script's own code.
const SEARCHED_FRAMES: usize = 64;

/// Why a script gave no reply.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Failure {
    /// The text of the error that it raised or returned, starting with a code.
    Error(Vec<u8>),
    /// The host said that it may not continue.
    Stopped,
}

impl Failure {
    /// From what the sandbox's outermost `xpcall` returned.
    pub(crate) fn raised(text: &[u8]) -> Self {
        if text == NO_MEMORY.as_bytes() {
            let limit_mib = limits::MEMORY_BYTES >> 20;
            Self::Error(format!("ERR Script exceeded the memory limit of {limit_mib} MiB").into_bytes())
        } else if text == HANDLER_FAILED.as_bytes() {
            Self::Error(format!("ERR {HANDLER_FAILED}").into_bytes())
        } else {
            Self::Error(text.to_vec())
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match message(&error) {
            text if text == NO_MEMORY => Self::raised(text.as_bytes()),
            text => Self::Error(format!("ERR {text}").into_bytes()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{}", String::from_utf8_lossy(.0))]
struct ReplyError(Vec<u8>);

/// An error that is an error reply as it stands, code and all.
pub(crate) fn reply_error(text: impl AsRef<[u8]>) -> Error {
    Error::external(ReplyError(text.as_ref().to_vec()))
}

pub(crate) fn reply_text(error: &Error) -> Option<&[u8]> {
    match error {
        Error::CallbackError { cause, .. } => reply_text(cause),
        Error::ExternalError(cause) => cause.downcast_ref::<ReplyError>().map(|error| error.0.as_slice()),
        _ => None,
    }
}

pub(crate) fn message(error: &Error) -> String {
    match error {
        Error::CallbackError { cause, .. } => message(cause),
        Error::RuntimeError(message) | Error::SyntaxError { message, .. } => message.clone(),
        Error::MemoryError(_) => NO_MEMORY.to_owned(),
        Error::StackError => "stack overflow".to_owned(),
        other => other.to_string(),
    }
}

/// `{name = text}`.
pub(crate) fn tagged(lua: &Lua, name: &str, text: &[u8]) -> Result<Value> {
    let table = lua.create_table_with_capacity(0, 1)?;
    table.raw_set(name, lua.create_string(text)?)?;
    Ok(Value::Table(table))
}

/// Where the script is, such as `user_script:3`.
fn position(lua: &Lua) -> Option<String> {
    let frames = (0..SEARCHED_FRAMES).map_while(|level| {
        lua.inspect_stack(level, |frame| {
            let source = frame.source().source?;
            let name = [SCRIPT_NAME, FUNCTION_NAME].into_iter().find(|name| *name == &*source)?;
            Some(format!("{}:{}", &name[1..], frame.current_line()?))
        })
    });
    frames.flatten().next()
}

fn position_prefix(lua: &Lua) -> String {
    position(lua).map(|position| format!("{position}: ")).unwrap_or_default()
}

/// Puts the script's position in front of a library's complaint, as Lua's own libraries do.
pub(crate) fn locate(lua: &Lua, error: Error) -> Error {
    match error {
        Error::RuntimeError(message) => Error::runtime(format_args!("{}{message}", position_prefix(lua))),
        other => other,
    }
}

/// What a script gets when it catches `problem`.
pub(crate) fn reveal(lua: &Lua, problem: Value) -> Result<Value> {
    match problem {
        Value::Error(error) => match reply_text(&error) {
            Some(text) => tagged(lua, "err", text),
            None => lua.create_string(message(&error)).map(Value::String),
        },
        Value::String(text) => {
            let moved = past_sandbox_position(&text.as_bytes()).map(<[u8]>::to_vec);
            let Some(rest) = moved else { return Ok(Value::String(text)) };
            lua.create_string([position_prefix(lua).into_bytes(), rest].concat()).map(Value::String)
        }
        other => Ok(other),
    }
}

/// Lua's libraries blame their caller, which may be one of the sandbox's guards.
fn past_sandbox_position(text: &[u8]) -> Option<&[u8]> {
    let rest = text.strip_prefix(b"sandbox:")?;
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    rest[digits..].strip_prefix(b": ")
}

/// The error reply for a problem that nothing caught. It runs where the problem was raised.
pub(crate) fn describe(lua: &Lua, problem: Value) -> Result<LuaString> {
    let mut text = match reveal(lua, problem)? {
        Value::String(text) if *text.as_bytes() == *NO_MEMORY.as_bytes() => return Ok(text),
        Value::String(text) => [b"ERR ".to_vec(), text.as_bytes().to_vec()].concat(),
        Value::Table(table) => match table.raw_get::<Value>("err")? {
            Value::String(text) => text.as_bytes().to_vec(),
            _ => b"ERR unknown error".to_vec(),
        },
        other => format!("ERR {}", other.to_string()?).into_bytes(),
    };
    let is_loading = with_run(|run| Ok(run.registrations.is_some()))?;
    if let Some(position) = position(lua).filter(|_| !is_loading) {
        text.extend_from_slice(format!(" script: on @{position}.").as_bytes());
    }
    lua.create_string(text)
}
