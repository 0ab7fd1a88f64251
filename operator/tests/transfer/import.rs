//! Imports from each kind of source, and of each kind of write.

use rustix::process::Signal;
use serde_json::json;
use slotwise_tests::Program::{Redis, Redis8, Slotwise, Valkey};
use slotwise_tests::cluster::Cluster;
use slotwise_tests::{Server, Twemproxy, eventually, eventually_equal};

use crate::data::{FAR_MS, LIBRARY, assert_has_library, assert_same, contents, fill, run};
use crate::load::Load;
use crate::tool::{Tool, import, url};

/// `%` stands for a prefix of the keys.
const SEVERAL_KEYS: &str = "MSET %a 1 %b 2 %c 3; MSETNX %d 4 %e 5; DEL %a %b %none; RENAME %c %f; RENAMENX %d %g; \
    COPY %e %h; BITOP XOR %bits %f %g; INCR %h; APPEND %f more; \
    RPUSH %jobs 3 1 2 5 4; RPOPLPUSH %jobs %busy; LMOVE %jobs %busy LEFT RIGHT; BLMOVE %jobs %jobs LEFT RIGHT 0; \
    SORT %jobs STORE %sorted; MSET %w1 9 %w2 8; SORT %jobs BY %w* GET %w* STORE %weights; LMPOP 2 %none %busy LEFT; \
    SADD %s1 a b c; SADD %s2 c d; SMOVE %s1 %s2 a; SUNIONSTORE %s3 %s1 %s2; SINTERSTORE %s4 %s1 %s2; \
    SDIFFSTORE %s1 %s1 %s2; SINTERSTORE %s4 %s4 %none; SPOP %s3; \
    ZADD %z1 1 a 2 b; ZUNIONSTORE %z2 2 %z1 %s2 WEIGHTS 2 3; ZRANGESTORE %z3 %z2 0 1; ZDIFFSTORE %z4 2 %z2 %z1; \
    GEOADD %places 13 38 a 15 37 b; GEORADIUS %places 13 38 10 km STORE %near; \
    GEOSEARCHSTORE %far %places FROMMEMBER a BYRADIUS 900 km; \
    SELECT 1; SET %moved 1; MOVE %moved 0; SET %copied 2; COPY %copied %copied DB 0; FLUSHDB; SELECT 0; \
    MULTI; INCR %n1; INCR %n2; RENAME %n1 %n3; EXEC; EVAL redis.call('incr','%n2')redis.call('incr','%n4') 0; \
    SETEX %brief 100000 1; RENAME %brief %later; GETSET %e new; INCRBYFLOAT %e2 1.5; PUBLISH news hello";

#[test]
fn a_ketama_pool_behind_twemproxy_imports_under_load_with_nothing_lost() {
    let pool = [(); 3].map(|()| Server::start(Redis, ""));
    let (proxy, target) = (Twemproxy::start(&pool), Cluster::new(4, 0));
    let mut client = proxy.connect();
    (0..3000).for_each(|number| client.ok(&format!("SET key:{number} {number}")));
    let load = Load::start(proxy.connect().0);
    let mut tool = import(&pool, &target[0], &[]);
    load.await_more();

    // It does not end while there is a writer.
    tool.signal(Signal::INT);
    tool.await_saying("cutting over: ");
    load.await_more();
    assert!(tool.is_running());
    load.finish();
    let imported = tool.json();

    let expected = contents(&pool);
    assert!(pool.iter().all(|server| server.ask("DBSIZE") != "0"));
    assert_same(&contents(&target), &expected);
    assert_eq!((&imported["keys"], &imported["clashingKeys"]), (&json!(expected.len()), &json!([])));
    assert!(imported["writes"].as_u64().unwrap() > 1500);
}

#[test]
fn every_type_and_commands_that_span_slots_arrive_from_each_server() {
    std::thread::scope(|scope| {
        for program in [Redis, Redis8, Valkey, Slotwise] {
            scope.spawn(move || {
                let (source, target) = ([Server::start(program, "")], Cluster::new(3, 0));
                let mut tool = import(&source, &target[0], &[]);
                let mut client = source[0].connect();
                fill(&mut client.0, program != Redis);
                for prefix in ["", "{together}"] {
                    SEVERAL_KEYS.replace('%', prefix).split("; ").for_each(|line| run(&mut client.0, line));
                }
                let payload = client.bytes(("DUMP", "small:set"));
                assert_eq!(client.call(("RESTORE", "restored", 0, payload)), "OK");
                if program != Redis {
                    run(&mut client.0, &format!("MSETEX 2 x 1 y 2 NX PXAT {FAR_MS}"));
                    run(&mut client.0, "SET x 3 IFEQ 1 KEEPTTL");
                }
                tool.cut_over();
                assert_same(&contents(&target), &contents(&source));
                assert_has_library(&target);
            });
        }
    });
}

#[test]
fn keys_that_are_renewed_while_the_import_lags_do_not_expire() {
    let (source, target) = ([Server::start(Valkey, "")], Cluster::new(1, 0));
    let mut tool = import(&source, &target[0], &[]);
    let mut client = source[0].connect();
    let mut send = |lines: &str| lines.split("; ").for_each(|line| run(&mut client.0, line));
    send("SET session 1 PX 3000; SET {t}old 1 PX 3000; RPUSH list a; PEXPIRE list 3000; SET gone 1 PX 3000");
    send("HSET hash kept 1; HSETEX hash PX 3000 FIELDS 1 renewed 1");
    eventually("the writes have arrived", || target[0].ask("HLEN hash") == "2");
    tool.signal(Signal::STOP);
    send("PEXPIRE session 900000; INCR session; RENAME {t}old {t}new; PERSIST {t}new; LSET list 0 b; PERSIST list");
    send("HPERSIST hash FIELDS 1 renewed");
    eventually_equal("the target lets them expire", || target[0].ask("HKEYS hash"), "[kept]");
    tool.signal(Signal::CONT);
    tool.cut_over();
    assert_eq!(target[0].ask("GET session"), "2");
    assert_same(&contents(&target), &contents(&source));
}

#[test]
fn clashes_and_other_databases_are_reported_and_the_first_source_wins() {
    let (pool, target) = ([(); 2].map(|()| Server::start(Redis, "")), Cluster::new(1, 0));
    let [mut first, mut second] = pool.each_ref().map(Server::connect);
    first.ok("MSET both 1 inherited 1");
    second.ok("MSET both 2 inherited 2 late 2");
    assert_eq!(first.call(("FUNCTION", "LOAD", LIBRARY)), "shop");
    assert_eq!(second.call(("FUNCTION", "LOAD", LIBRARY.replace("42", "43"))), "shop");
    let mut tool = import(&pool, &target[0], &[]);
    ["INCRBY late 10", "DEL inherited"].iter().for_each(|line| run(&mut first.0, line));
    ["INCR both", "SELECT 5", "SET other 1"].iter().for_each(|line| run(&mut second.0, line));
    tool.signal(Signal::INT);
    tool.fails_saying("some data was left out");

    let imported: serde_json::Value = serde_json::from_str(&tool.result()).unwrap();
    let clash = |key| json!({"database": 0, "key": key, "keptFrom": pool[0].address(), "leftOn": [pool[1].address()]});
    assert_eq!(imported["clashingKeys"], json!([clash("both"), clash("late")]));
    assert_eq!((&imported["clashingLibraries"], &imported["skippedDatabases"]), (&json!(["shop"]), &json!({"5": 1})));
    assert_eq!(["both", "late", "inherited"].map(|key| target[0].connect().call(("GET", key))), ["1", "10", "2"]);
    assert_has_library(&target);
}

#[test]
fn a_flush_takes_only_that_sources_keys_and_libraries() {
    let (pool, target) = ([(); 2].map(|()| Server::start(Redis, "")), Cluster::new(2, 0));
    let [mut flushed, mut other] = pool.each_ref().map(Server::connect);
    flushed.ok("MSET a 1 b 1 shared 1");
    other.ok("MSET c 2 shared 2");
    assert_eq!(flushed.call(("FUNCTION", "LOAD", LIBRARY.replace("shop", "old").replace("total", "sum"))), "old");
    assert_eq!(other.call(("FUNCTION", "LOAD", LIBRARY)), "shop");
    let mut tool = import(&pool, &target[0], &[]);
    ["SET d 1", "FLUSHALL", "FUNCTION FLUSH", "SET b 3"].iter().for_each(|line| flushed.ok(line));
    tool.cut_over();
    assert_same(&contents(&target), &contents(&pool));
    assert_eq!(target[0].ask("FCALL sum 0"), "ERR Function not found");
    assert_has_library(&target);
}

#[test]
fn a_standalone_target_gets_all_databases_and_keeps_its_other_keys() {
    let (source, target) = ([Server::start(Redis, "")], Server::start(Valkey, ""));
    target.connect().ok("MSET own 1 counter 100");
    let arguments = ["import", &url(&source[0]), "--to", &url(&target)];
    Tool::start(arguments).fails_saying("the target is not empty");
    Tool::start(["import", &url(&target), "--to", &url(&target), "--replace"])
        .fails_saying("both a source and the target");

    let (mut tool, mut client) = (import(&source, &target, &["--replace"]), source[0].connect());
    ["INCR counter", "DEL own counter", "INCR counter", "SELECT 1", "SET a 1"]
        .iter()
        .for_each(|line| run(&mut client.0, line));
    eventually("the writes have arrived", || !target.connect().info("db1").is_empty());
    assert_eq!(target.ask("MGET own counter"), "[1, 1]");
    client.ok("SWAPDB 1 2");
    tool.cut_over();
    let mut client = target.connect();
    let replies = ["MGET own counter", "SELECT 1", "DBSIZE", "SELECT 2", "GET a"].map(|line| client.ask(line));
    assert_eq!(replies, ["[1, 1]", "OK", "0", "OK", "1"]);
}

#[test]
fn a_second_interrupt_gives_up_and_says_so() {
    let (source, target) = ([Server::start(Redis, "")], Server::node(""));
    let (_load, mut tool) = (Load::start(source[0].connect().0), import(&source, &target, &[]));
    // The source must not take the import for a replica that has its writes.
    let mut client = source[0].connect();
    assert_eq!(["SET a 1", "WAIT 1 600"].map(|line| client.ask(line)), ["OK", "0"]);
    tool.signal(Signal::INT);
    tool.await_saying("Ctrl-C again gives up");
    tool.signal(Signal::INT);
    tool.fails_saying("the target lacks writes");
}
