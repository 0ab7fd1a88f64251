//! One Lua state, and the code that has been compiled in it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use mlua::{Function, IntoLuaMulti, Lua, LuaOptions, LuaString, RegistryKey, StdLib, Table, Value};
use parking_lot::Mutex;
use slotwise_resp::Reply;

use crate::compile::{FUNCTION_NAME, SCRIPT_NAME, compile, compile_for_script};
use crate::errors::{self, Failure};
use crate::libraries::{self, json};
use crate::registration::{self, Loader, Signature};
use crate::run::{Host, Run, should_stop};
use crate::{api, limits, raw, to_reply};

/// A run that leaves this much more than twice the live data behind is followed by a full collection.
const TOLERATED_GARBAGE_BYTES: usize = 8 << 20;

/// Runs one thing at a time. It lasts as long as any of its chunks.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    used_bytes: AtomicUsize,
}

struct State {
    environment: Table,
    run_script: Function,
    run_function: Function,
    run_library: Function,
    json_settings: json::SharedSettings,
    /// What was left by the last full collection.
    live_bytes: usize,
    lua: Lua,
}

// mlua's `send` feature would do the same with a lock and atomic counts around each of its calls.
#[allow(unsafe_code)]
// SAFETY: every handle that shares mlua's plain counts is in here, or in a local of `with_state`'s work, whose result is
// `Send`. So they all change threads together, under the mutex. A `RegistryKey` is `Send` by itself.
unsafe impl Send for State {}

/// A compiled script, or a function that a library has registered.
pub struct Chunk {
    engine: Engine,
    body: RegistryKey,
    is_function: bool,
}

impl Engine {
    /// `redis_version` is what scripts read as `redis.REDIS_VERSION`.
    pub fn new(redis_version: &str) -> Result<Self, String> {
        let state = State::new(redis_version).map_err(|error| format!("Cannot start Lua: {error}"))?;
        let used_bytes = AtomicUsize::new(state.lua.used_memory());
        Ok(Self(Arc::new(Shared { state: Mutex::new(state), used_bytes })))
    }

    /// As of the end of the last run, so that asking never waits.
    pub fn used_bytes(&self) -> usize {
        self.0.used_bytes.load(Relaxed)
    }

    pub fn compile(&self, source: &[u8]) -> Result<Chunk, String> {
        let body = self.with_state(|state| {
            let body = state.compile(source, SCRIPT_NAME).and_then(|body| state.lua.create_registry_value(body));
            body.map_err(|error| format!("Error compiling script (new function): {}", errors::message(&error)))
        })?;
        Ok(Chunk { engine: self.clone(), body, is_function: false })
    }

    /// Runs a library's code, and gives the functions that it registers.
    pub fn load_library(&self, source: &[u8], patience: Duration) -> Result<Vec<(Signature, Chunk)>, String> {
        let mut loader = Loader::new(patience);
        let mut run = Run::new(&mut loader);
        run.registrations = Some(Default::default());
        self.with_state(|state| {
            let body = state.compile(source, FUNCTION_NAME);
            let body = body.map_err(|error| format!("Error compiling function: {}", errors::message(&error)))?;
            let problem = match enter(&mut run, &state.run_library, body) {
                Ok(_) => return Ok(()),
                Err(Failure::Stopped) => "ERR FUNCTION LOAD timeout".to_owned(),
                Err(Failure::Error(text)) => String::from_utf8_lossy(&text).into_owned(),
            };
            Err(format!("Error registering functions: {problem}"))
        })?;
        let chunk = |body| Chunk { engine: self.clone(), body, is_function: true };
        let registrations = run.registrations.take().unwrap_or_default();
        Ok(registrations.into_values().map(|(signature, body)| (signature, chunk(body))).collect())
    }

    fn with_state<T: Send>(&self, work: impl FnOnce(&State) -> T) -> T {
        let mut state = self.0.state.lock();
        let result = work(&state);
        self.0.used_bytes.store(state.tidy(), Relaxed);
        result
    }
}

impl Chunk {
    /// Appends the result to `out`, which is left as it was if the script fails.
    pub fn run(&self, keys: &[&[u8]], args: &[&[u8]], host: &mut dyn Host, out: &mut Reply) -> Result<(), Failure> {
        self.engine.with_state(|state| {
            let (lua, mut run, start) = (&state.lua, Run::new(host), out.len());
            *state.json_settings.lock() = json::Settings::default();
            let (keys, args) = limits::lifted(lua, || Ok((string_list(lua, keys)?, string_list(lua, args)?)))?;
            let entry = if self.is_function { &state.run_function } else { &state.run_script };
            let result = enter(&mut run, entry, (&self.body, keys, args))?;
            let protocol = run.protocol;
            match run.enter(|| limits::lifted(lua, || to_reply::write(&result, protocol, out))) {
                Ok(None) => Ok(()),
                Ok(Some(text)) => Err(Failure::Error(text)),
                Err(error) => {
                    out.truncate(start);
                    Err(if run.is_stopped { Failure::Stopped } else { Failure::from(error) })
                }
            }
        })
    }
}

impl State {
    fn new(redis_version: &str) -> mlua::Result<Self> {
        let lua = Lua::new_with(StdLib::TABLE | StdLib::STRING | StdLib::MATH, LuaOptions::default())?;
        let native = lua.create_table()?;
        native.raw_set("compile", lua.create_function(compile_for_script)?)?;
        native.raw_set("describe", lua.create_function(errors::describe)?)?;
        native.raw_set("reveal", lua.create_function(errors::reveal)?)?;
        native.raw_set("is_native", lua.create_function(|_, body: Function| Ok(body.info().what == "C"))?)?;
        native.raw_set("should_stop", lua.create_function(|_, (): ()| Ok(should_stop()))?)?;

        let json_settings = json::SharedSettings::default();
        let (server, loading) = (api::table(&lua, redis_version)?, registration::table(&lua, redis_version)?);
        let parts = (native, libraries::all(&lua, &json_settings)?, server, loading);
        let sandbox = compile(&lua, &lua.globals(), include_bytes!("sandbox.lua"), "=sandbox")?;
        let (environment, run_script, run_function, run_library) =
            sandbox.call::<(Table, Function, Function, Function)>(parts)?;
        drop(sandbox);

        lua.gc_collect()?;
        lua.set_memory_limit(limits::MEMORY_BYTES)?;
        raw::install_hook(&lua);
        let live_bytes = lua.used_memory();
        Ok(Self { environment, run_script, run_function, run_library, json_settings, live_bytes, lua })
    }

    fn compile(&self, source: &[u8], name: &str) -> mlua::Result<Function> {
        // Lets go of the chunks that have been dropped.
        self.lua.expire_registry_values();
        compile(&self.lua, &self.environment, source, name)
    }

    /// Lua collects only as it allocates, and not when it meets the limit, so one script's garbage could starve the
    /// next. Returns the bytes in use.
    fn tidy(&mut self) -> usize {
        let used_bytes = self.lua.used_memory();
        let tolerated_bytes = (2 * self.live_bytes + TOLERATED_GARBAGE_BYTES).min(limits::MEMORY_BYTES / 4 * 3);
        if used_bytes <= tolerated_bytes || self.lua.gc_collect().is_err() {
            return used_bytes;
        }
        self.live_bytes = self.lua.used_memory();
        self.live_bytes
    }
}

/// Calls one of the sandbox's entry points.
fn enter(run: &mut Run<'_>, entry: &Function, arguments: impl IntoLuaMulti) -> Result<Value, Failure> {
    let outcome = run.enter(|| entry.call::<(bool, Value)>(arguments));
    if run.is_stopped {
        return Err(Failure::Stopped);
    }
    match outcome? {
        (true, result) => Ok(result),
        (false, Value::String(text)) => Err(Failure::raised(&text.as_bytes())),
        (false, _) => Err(Failure::Error(b"ERR unknown error".to_vec())),
    }
}

fn string_list(lua: &Lua, items: &[&[u8]]) -> mlua::Result<Table> {
    let list = lua.create_table_with_capacity(items.len(), 0)?;
    for (index, item) in items.iter().enumerate() {
        list.raw_seti(index + 1, LuaString::wrap(*item))?;
    }
    Ok(list)
}
