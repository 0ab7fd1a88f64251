//! The expected values are what Valkey gives.

use crate::{assert_fails, assert_gives, run};

#[track_caller]
fn assert_bytes(expression: &str, bytes: &str) {
    assert_gives(&format!("table.concat({{({expression}):byte(1, -1)}}, ' ')"), bytes);
}

#[test]
fn json_encodes() {
    assert_gives(
        r"cjson.encode({1, {a = 'x/\1'}, {}, 0.1, 1e15, 1 / 3, cjson.null})",
        r#"[1,{"a":"x\/\u0001"},{},0.1,1e+15,0.33333333333333,null]"#,
    );
    assert_fails("cjson.encode({[1] = 1, [20] = 2})", "excessively sparse array");
    assert_fails("cjson.encode(0 / 0)", "must not be NaN or Inf");
    assert_fails("local a = {} a.a = a cjson.encode(a)", "excessive nesting (1001)");
}

#[test]
fn json_decodes() {
    assert_gives(r#"cjson.decode([[ {"a": [1, "\ud83d\ude00\n"]} ]]).a[2]"#, "\u{1f600}\n");
    assert_gives("cjson.encode(cjson.decode('[0x10,+1,-5e3,null,true]'))", "[16,1,-5000,null,true]");
    assert_fails("cjson.decode('[1,]')", "user_script:1: Expected value but found T_ARR_END at character 4");
    assert_fails("cjson.decode(('['):rep(1001))", "too many nested data structures (1001) at character 1001");
}

#[test]
fn message_pack_picks_the_narrowest_form() {
    assert_bytes("cmsgpack.pack({}, 1.5, type, -33, 256, 'a')", "144 202 63 192 0 0 192 208 223 205 1 0 161 97");
    assert_gives("cmsgpack.unpack(cmsgpack.pack({a = {-2 ^ 40}})).a[1]", "-1099511627776");
    assert_gives(r"table.concat({cmsgpack.unpack_one('\1\2', 1)}, ' ')", "-1 2");
    assert_fails(r"cmsgpack.unpack('\221\255\255\255\255')", "Missing bytes in input.");
    assert_fails(r"cmsgpack.unpack(('\145'):rep(100000))", "Too many nested");
}

#[test]
fn structs_are_packed_and_aligned() {
    assert_bytes("struct.pack('>!4bic0s<H', 1, 2, 'ab', 'c', -1)", "1 0 0 0 0 0 0 2 97 98 99 0 255 255");
    assert_gives(r"table.concat({struct.unpack('bc0s', '\2abcd\0')}, ' ')", "ab cd 7");
    assert_gives("(struct.unpack('>i3', struct.pack('>i3', -5)))", "-5");
    assert_gives("struct.size('!bd')", "16");
    assert_fails("struct.unpack('i', 'a')", "bad argument #2 to 'unpack' (data string too short)");
}

#[test]
fn bits_wrap_at_32() {
    assert_gives("bit.tobit(2 ^ 32 + 1.5)", "2");
    assert_gives("bit.bor(1, 2, '4')", "7");
    assert_gives("bit.rshift(-1, 60)", "15");
    assert_gives("bit.tohex(65535, -2147483648)", "0000FFFF");
}

#[test]
fn a_seed_gives_the_same_numbers_as_in_valkey() {
    let draws = "math.randomseed(10) return table.concat({math.random(), math.random(100), math.random(5, 1000)}, ' ')";
    assert_gives(&format!("(function() {draws} end)()"), "0.87885112309775 80 483");
    assert_gives("redis.sha1hex('')", "da39a3ee5e6b4b0d3255bfef95601890afd80709");
}

#[test]
fn numbers_at_the_edges_are_those_of_redis() {
    assert_bytes("cmsgpack.pack(math.ceil(-0.4))", "0");
    assert_gives("bit.tobit(2 ^ 53 + 2)", "1");
    assert_gives("bit.tobit(1 / 0)", "0");
    assert_gives("cjson.encode({[1700000000000] = 1})", r#"{"1700000000000":1}"#);
}

#[test]
fn work_without_end_inside_a_library_can_be_stopped() {
    let shared = "local t = {} for _ = 1, 60 do t = {t, t} end";
    let holes = "local t = {1, 2, 3, 4} for power = 27, 0, -1 do t[5 * 2 ^ power] = 1 end";
    for source in [
        "local t = {} for i = 1, 8 do t[i] = t end cmsgpack.pack(t)",
        &format!("{shared} cjson.encode(t)"),
        &format!("{shared} while true do pcall(cjson.encode, t) end"),
        &format!("{shared} return t"),
        "cjson.encode_sparse_array(false, 0) cjson.encode({[2 ^ 30] = 1})",
        "string.find(('a'):rep(60), ('a?'):rep(60) .. ('a'):rep(60))",
        "string.gsub(('a'):rep(100000), '.-.-.-b', '')",
        "for _ in string.gmatch(('('):rep(1000000), '%b()') do end",
        &format!("{holes} table.sort(t, coroutine.running)"),
        &format!("{holes} table.foreachi(t, coroutine.running)"),
    ] {
        assert_eq!(run(source), "stopped", "{source}");
    }
    assert_fails("table.insert({}, -2 ^ 31, 1)", "position out of bounds");
    assert_fails("table.insert({}, 2 ^ 31, 1)", "position out of bounds");
    assert_fails(&format!("{holes} table.insert(t, 1, 1)"), "array is too sparse");
    assert_fails(&format!("{holes} table.remove(t, 1)"), "array is too sparse");
    assert_gives("#string.rep('', 2 ^ 31 - 1)", "0");
}
