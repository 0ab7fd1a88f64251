//! The only way from source text to a function.

use mlua::chunk::ChunkMode;
use mlua::{Error, Function, Lua, LuaString, Result, Table};

use crate::errors::message;
use crate::{limits, long_brackets};

pub(crate) const SCRIPT_NAME: &str = "@user_script";
pub(crate) const FUNCTION_NAME: &str = "@user_function";

/// Bytecode is refused, because Lua does not verify it.
pub(crate) fn compile(lua: &Lua, environment: &Table, source: &[u8], name: &str) -> Result<Function> {
    if source.first() == Some(&0x1b) {
        return Err(Error::runtime("attempt to load a binary chunk"));
    }
    match parse(lua, environment, source, name) {
        Err(Error::SyntaxError { message, .. }) if message.contains("nesting of [[...]]") => {
            let raised = long_brackets::raise_levels(source);
            limits::check_size(raised.len())?;
            parse(lua, environment, &raised, name)
        }
        outcome => outcome,
    }
}

/// Nothing is collected meanwhile, because the parser of Lua 5.1.5 keeps the chunk's name where the collector does not
/// look (CVE-2025-49844).
fn parse(lua: &Lua, environment: &Table, source: &[u8], name: &str) -> Result<Function> {
    lua.gc_stop();
    let chunk = lua.load(source).set_name(name).set_mode(ChunkMode::Text);
    let function = chunk.set_environment(environment.clone()).into_function();
    lua.gc_restart();
    function
}

/// The heart of `loadstring`: a function, or else nil and the reason.
pub(crate) fn compile_for_script(
    lua: &Lua,
    (environment, source, name): (Table, LuaString, LuaString),
) -> Result<(Option<Function>, Option<String>)> {
    // More than Lua shows of it.
    const NAME_BYTES: usize = 128;
    let name: Vec<u8> = name.as_bytes().iter().copied().take(NAME_BYTES).take_while(|byte| *byte != 0).collect();
    let source = source.as_bytes();
    Ok(match compile(lua, &environment, &source, &String::from_utf8_lossy(&name)) {
        Ok(function) => (Some(function), None),
        Err(error) => (None, Some(message(&error))),
    })
}
