use crate::{assert_fails, assert_gives, engine, run, run_in};

#[test]
fn shared_tables_cannot_be_changed() {
    let attempts = [
        "a = 1",
        "redis = 1",
        "redis.call = 1",
        "string.len = 1",
        "rawset(_G, 'a', 1)",
        "table.insert(math, 1)",
        "setmetatable(_G, {})",
        "getmetatable(_G).__index = {}",
        "getmetatable('').__index = {}",
        "getmetatable('').__index.len = 1",
        "select(2, pairs(cjson)).encode = 1",
        "rawget(_G, 'bit').band = 1",
        "loadstring('a = 1')()",
    ];
    attempts.into_iter().for_each(|source| assert_fails(source, "Attempt to modify a readonly table"));
    assert_gives("next(os)", "clock");
}

#[test]
fn nothing_outside_is_reachable() {
    for name in ["io", "debug", "require", "dofile", "loadfile", "print", "getfenv", "setfenv", "newproxy"] {
        assert_fails(&format!("return {name}"), &format!("nonexistent global variable '{name}'"));
    }
    assert_gives("(loadstring(string.dump(function() end)))", "nil");
    assert!(engine().compile(b"\x1bLuaQ").is_err());
}

#[test]
fn settings_last_for_one_run() {
    let engine = engine();
    assert_eq!(run_in(&engine, "return cjson.encode_max_depth(1)"), ":1\r\n");
    assert_eq!(run_in(&engine, "return cjson.encode_max_depth()"), ":1000\r\n");
}

#[test]
fn a_stop_cannot_be_caught() {
    let engine = engine();
    let attempts = ["spin()", "pcall(spin)", "xpcall(spin, spin)", "xpcall(error, spin)", "load(spin)"];
    for attempt in attempts.into_iter().chain(["coroutine.resume(coroutine.create(spin))"]) {
        let source = format!("local function spin() while true do end end while true do {attempt} end");
        assert_eq!(run_in(&engine, &source), "stopped", "{attempt}");
    }
    assert_eq!(run_in(&engine, "return 1"), ":1\r\n");
}

#[test]
fn extreme_arguments_are_errors() {
    assert_fails("return {unpack({}, -2, 2147483647)}", "too many results to unpack");
    assert_fails("return {unpack({}, -2147483648, -2)}", "too many results to unpack");
    assert_fails("string.find(('a'):rep(300000), ('a?'):rep(300000))", "pattern too complex");
    assert_fails("local function f() ('a'):gsub('a', f) end f()", "stack overflow");
    assert_fails("local function f() return 1 + f() end f()", "stack overflow");
}

#[test]
fn a_reader_may_collect_garbage() {
    let source = "local n = 0
        return load(function() collectgarbage() n = n + 1 return ({'return ', '7'})[n] end, ('x'):rep(99))()";
    assert_eq!(run(source), ":7\r\n");
}

#[test]
fn memory_is_limited_and_given_back() {
    let engine = engine();
    // One concatenation asks for all of it at once.
    let source = format!("local s = ('x'):rep(2 ^ 10):rep(2 ^ 14) return #({})", ["s"; 70].join(" .. "));
    assert_eq!(run_in(&engine, &source), "-ERR Script exceeded the memory limit of 1024 MiB\r\n");
    assert!(engine.used_bytes() < 16 << 20);
}
