//! Lua scripts and functions.
//!
//! Whatever runs or compiles Lua holds every slot lock, so one engine serves all threads. The locks in [`Scripts`] are
//! leaves, and are never held while Lua runs, so any command may take them.

mod cache;
mod host;
mod libraries;
mod long_run;
mod shebang;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;
use slotwise_lua::{Engine, sha1_hex};
use slotwise_rdb::{Version, dump, write};

use crate::dispatch::{Context, Error, Result};
use crate::stats::Stat;
use cache::{Cache, Digest};
pub use cache::{Script, parse_digest};
pub use host::Invocation;
use libraries::Libraries;
pub use libraries::{Collision, Library};
pub use long_run::LongRun;
pub use shebang::parse_script;

/// How long a library's own code may run: when a client sends it, and when it has been accepted elsewhere before.
pub const CLIENT_LOAD_PATIENCE: Duration = Duration::from_millis(500);
pub const TRUSTED_LOAD_PATIENCE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Scripts {
    pub cache: Mutex<Cache>,
    pub libraries: Mutex<Libraries>,
    /// The script that has made the node busy.
    pub long_run: Mutex<Option<LongRun>>,
    /// `DEBUG SET-DISABLE-DENY-SCRIPTS`: scripts may run `NOSCRIPT` commands.
    pub allows_any_command: AtomicBool,
}

impl Scripts {
    /// Compiles a script unless it is cached. One that is not pinned may push out the least recently used.
    pub fn add(&self, context: &Context<'_>, source: &[u8], is_pinned: bool) -> Result<(Digest, Arc<Script>)> {
        let digest = sha1_hex(source);
        let cached = self.cache.lock().touch(&digest);
        let script = match cached {
            Some(script) if !is_pinned => return Ok((digest, script)),
            Some(script) => script,
            None => {
                let (flags, body) = parse_script(source)?;
                let engine = started(&mut self.cache.lock().engine)?;
                Arc::new(Script { source: source.into(), flags, chunk: engine.compile(body).map_err(Error::new)? })
            }
        };
        let evicted = self.cache.lock().insert(digest, Arc::clone(&script), is_pinned);
        context.stats()[Stat::EvictedScripts].add(evicted);
        Ok((digest, script))
    }

    /// Adds a library, and gives its name.
    pub fn load_library(&self, source: &[u8], collision: Collision, patience: Duration) -> Result<String> {
        let (name, _) = shebang::parse_library(source)?;
        if collision == Collision::Refuse && self.libraries.lock().contains(&name) {
            return Err(Error::new(format_args!("Library '{name}' already exists")));
        }
        let library = self.compile_library(source, patience)?;
        self.libraries.lock().install(vec![library], collision).map(|()| name)
    }

    /// Adds all the libraries of a `FUNCTION DUMP` payload, or none.
    pub fn restore_libraries(&self, payload: &[u8], collision: Collision, patience: Duration) -> Result {
        let sources = dump::functions(payload).map_err(|cause| {
            if cause.is_bad_footer() {
                Error::new("DUMP payload version or checksum are wrong")
            } else {
                Error::new(format_args!("can not read the functions: {cause}"))
            }
        })?;
        let compiled = sources.iter().map(|source| self.compile_library(source, patience));
        let libraries = compiled.collect::<Result<Vec<Library>>>()?;
        self.libraries.lock().install(libraries, collision)
    }

    fn compile_library(&self, source: &[u8], patience: Duration) -> Result<Library> {
        let (name, body) = shebang::parse_library(source)?;
        let engine = started(&mut self.libraries.lock().engine)?;
        Library::new(name, source, engine.load_library(body, patience).map_err(Error::new)?)
    }

    /// Appends the libraries as RDB records.
    pub fn write_libraries(&self, out: &mut Vec<u8>) {
        self.libraries.lock().iter().for_each(|library| write::function(out, &library.source));
    }

    /// The payload of `FUNCTION DUMP`.
    pub fn dump_libraries(&self) -> Vec<u8> {
        let mut payload = Vec::new();
        self.write_libraries(&mut payload);
        dump::seal(&mut payload, Version::Redis10);
        payload
    }

    /// Forgets every library. Their memory is freed with what this returns.
    pub fn take_libraries(&self) -> Libraries {
        std::mem::take(&mut *self.libraries.lock())
    }
}

/// Engines start on first use, so a node without scripts pays nothing for them.
fn started(engine: &mut Option<Engine>) -> Result<Engine> {
    if let Some(engine) = engine {
        return Ok(engine.clone());
    }
    Ok(engine.insert(Engine::new(crate::REDIS_VERSION).map_err(Error::new)?).clone())
}
