use std::time::Duration;

use slotwise_lua::ScriptFlags;

use crate::{engine, run_chunk};

#[test]
fn a_library_registers_functions_that_share_its_locals() {
    let source = b"local calls = 0
        redis.register_function('a', function() calls = calls + 1 return math.abs(calls) end)
        redis.register_function{function_name = 'B', flags = {'no-writes'},
            callback = function(keys, args) return keys[1] .. args[1] .. calls end}";
    let functions = engine().load_library(source, Duration::MAX).unwrap();
    assert_eq!((functions[1].0.name.as_str(), functions[1].0.flags), ("B", ScriptFlags::NO_WRITES));
    assert_eq!(run_chunk(&functions[0].1, ""), ":1\r\n");
    assert_eq!(run_chunk(&functions[1].1, "v"), "$3\r\nkv1\r\n");
}

#[test]
fn a_library_can_do_nothing_else_while_it_loads() {
    let cases = [
        ("redis.call('ping')", "nonexistent global variable 'call'"),
        ("return math.pi", "nonexistent global variable 'math'"),
        ("redis.register_function('a b', function() end)", "Function names can only contain"),
        ("while true do end", "FUNCTION LOAD timeout"),
        ("return (", "Error compiling function: user_function:1:"),
    ];
    for (source, complaint) in cases {
        let problem = engine().load_library(source.as_bytes(), Duration::ZERO).err().unwrap();
        assert!(problem.contains(complaint), "{source} gave {problem}");
    }
}
