//! What a script may use.

/// For one engine, and again for each command, reply or encoded text that a script builds. It is twice the largest
/// value, and keeps every token too short to overflow the counters in Lua's lexer.
pub const MEMORY_BYTES: usize = 1 << 30;

/// The stack of any thread that runs scripts: Lua's 200 nested C calls take up to 9 KiB each, and a conversion may
/// recurse on top of those.
pub const STACK_BYTES: usize = 8 << 20;

/// Tables inside tables, in replies, JSON and MessagePack.
pub(crate) const DEPTH: usize = 1000;

/// What Lua lets one native function return.
pub(crate) const RESULTS: usize = 8000;

/// A function's name or description, which are copied out of the engine.
pub(crate) const LABEL_BYTES: usize = 64 << 10;

/// Between two questions to the host; some tens of microseconds.
pub(crate) const INSTRUCTIONS_PER_CHECK: i32 = 10_000;

/// The same, while tables are being converted.
pub(crate) const VALUES_PER_CHECK: u32 = 200;

/// The same, while a pattern is being matched.
pub(crate) const MATCHING_STEPS_PER_CHECK: usize = 10_000;

/// In one pattern. The matcher recurses once for each.
pub(crate) const QUANTIFIERS: usize = 1000;

/// Lets `work` allocate freely, which spares mlua a protected call for each value. It must run no Lua code, and the
/// size of what it builds must be bounded already.
pub(crate) fn lifted<T>(lua: &mlua::Lua, work: impl FnOnce() -> mlua::Result<T>) -> mlua::Result<T> {
    let limit = lua.set_memory_limit(0)?;
    let result = work();
    lua.set_memory_limit(limit)?;
    result
}

/// For memory that the engine does not count by itself.
pub(crate) fn check_size(bytes: usize) -> mlua::Result<()> {
    if bytes > MEMORY_BYTES { Err(mlua::Error::MemoryError(String::new())) } else { Ok(()) }
}
