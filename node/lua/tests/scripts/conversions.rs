use crate::{assert_fails, assert_gives, engine, run, run_chunk};

#[test]
fn every_reply_type_survives_a_round_trip() {
    let chunk = engine().compile(b"redis.setresp(3) return redis.pcall('RAW', ARGV[1])").unwrap();
    let replies = [
        "+OK\r\n",
        "-WRONGTYPE no\r\n",
        ":-7\r\n",
        "$4\r\na\r\nb\r\n",
        "_\r\n",
        "#f\r\n",
        ",3.5\r\n",
        "(123456789012345678901234567890\r\n",
        "=6\r\ntxt:hi\r\n",
        "*2\r\n:1\r\n*1\r\n-ERR inner\r\n",
        "%1\r\n$1\r\na\r\n:1\r\n",
        "~1\r\n$1\r\na\r\n",
    ];
    for reply in replies {
        assert_eq!(run_chunk(&chunk, reply), reply);
    }
}

#[test]
fn results_follow_resp2_rules_by_default() {
    assert_eq!(run("return {KEYS[1], 3.9, true, false, nil, 1}"), "*4\r\n$1\r\nk\r\n:3\r\n:1\r\n_\r\n");
    assert_gives(r"redis.call('RAW', '$-1\r\n')", "false");
}

#[test]
fn a_cycle_ends_in_an_error() {
    assert!(run("local a = {} a[1] = a return a").ends_with("*1\r\n-ERR reached lua stack limit\r\n"));
    assert!(run("local a = {} a.map = {a} return a").ends_with("-ERR reached lua stack limit\r\n"));
}

#[test]
fn a_command_takes_all_that_unpack_gives() {
    assert_eq!(
        run("local a = {} for i = 1, 7990 do a[i] = 'v' .. i end return redis.call('x', unpack(a))"),
        ":7991\r\n"
    );
    assert_fails("redis.call('x', {})", "must be strings or integers");
}

#[test]
fn errors_say_where_they_happened() {
    assert_eq!(run("\nerror('x')"), "-ERR user_script:2: x script: on @user_script:2.\r\n");
    assert_eq!(run(r"return redis.call('RAW', '-OOM full\r\n')"), "-OOM full script: on @user_script:1.\r\n");
    assert_fails("table.insert(nil, 1)", "ERR user_script:1: bad argument #1 to 'insert'");
}

#[test]
fn caught_errors_are_plain_values() {
    assert_gives(r"select(2, pcall(redis.call, 'RAW', '-ERR no\r\n'))", "ERR no");
    assert_gives("select(2, xpcall(redis.call, type))", "table");
    assert_gives("type(select(2, pcall(cjson.decode, '{')))", "string");
}
