//! The cluster answers as one standalone server would.

use std::collections::BTreeSet;

use slotwise_tests::proxy::{Proxied, expect, pipeline};
use slotwise_tests::{Client, Port, Program, Server, eventually_equal};

#[test]
fn a_random_pipeline_gets_the_replies_of_a_standalone_server() {
    let (cluster, standalone) = (Proxied::new(3, 1, "--io-threads 2"), Server::start(Program::Redis, ""));
    let mut rng = fastrand::Rng::with_seed(7);
    let mut line = |number: usize| {
        let [a, b, c] = [(); 3].map(|()| format!("key:{}", rng.usize(..30)));
        match rng.usize(..16) {
            0 => format!("MSET {a} {number} {b} x {c} {number}"),
            1 => format!("MGET {a} {b} {a} {c}"),
            2 => format!("DEL {a} {b}"),
            3 => format!("UNLINK {a} {b} {a}"),
            4 => format!("EXISTS {a} {b} {a}"),
            5 => format!("TOUCH {a} {b} {c}"),
            6 => format!("RPUSH {a} {number}"),
            7 => format!("LRANGE {a} 0 -1"),
            8 => format!("ECHO {number}"),
            9 => "DBSIZE".into(),
            10 => format!("MSET {a} 1 {b}"),
            11 => format!("APPEND {a} {number}"),
            12 => format!("GET {a}"),
            _ => format!("INCR {a}"),
        }
    };
    for entry in [0, 4] {
        let lines: Vec<_> = (0..3000).map(&mut line).collect();
        let (ours, theirs) = (pipeline(&mut cluster.proxy(entry), &lines), pipeline(&mut standalone.connect(), &lines));
        lines.iter().zip(ours).zip(theirs).for_each(|((line, ours), theirs)| assert_eq!(ours, theirs, "for {line}"));
    }
}

#[test]
fn commands_on_the_whole_keyspace_cover_every_shard() {
    let cluster = Proxied::new(3, 0, "");
    let mut client = cluster.proxy(1);
    expect(&mut client, &[("RANDOMKEY", "(nil)"), ("SET a 1", "OK"), ("RANDOMKEY", "a"), ("MSET b 2 c 3", "OK")]);
    assert_eq!(cluster.iter().map(|node| node.ask("DBSIZE")).collect::<Vec<_>>(), ["1"; 3]);
    expect(&mut client, &[("KEYS *", "[b, c, a]"), ("DBSIZE", "3"), ("FLUSHALL", "OK"), ("DBSIZE", "0")]);
    expect(&mut client, &[("FLUSHALL NOW", "ERR syntax error"), ("SCAN x", "ERR invalid cursor")]);
}

#[test]
fn what_spans_slots_or_changes_one_node_is_refused_with_advice() {
    let cluster = Proxied::new(3, 1, "");
    let mut client = cluster.proxy(3);
    for line in ["RENAME a b", "SUNION a b", "MSETNX a 1 b 2", "BLPOP a b 1", "EVAL return 2 a b", "WATCH a b"] {
        let reply = client.ask(line);
        assert!(reply.starts_with("CROSSSLOT") && reply.contains("hash tag"), "{line} gave {reply}");
    }
    for line in ["SHUTDOWN", "CONFIG SET maxmemory 1", "MONITOR", "SYNC", "CLIENT REPLY OFF", "CLIENT TRACKING ON"] {
        assert!(client.ask(line).contains("not available on the proxy port"), "for {line}");
    }
    expect(
        &mut client,
        &[
            ("SET {a}1 x", "OK"),
            ("RENAME {a}1 {a}2", "OK"),
            ("CLUSTER SLOTS", "ERR This instance has cluster support disabled"),
            ("SELECT 1", "ERR DB index is out of range"),
            ("SWAPDB 0 1", "ERR SWAPDB is not possible across shards"),
            ("NOSUCH", "ERR unknown command..."),
            ("GET", "ERR wrong number of arguments for 'get' command"),
            ("ROLE", "[master, ..."),
            ("CONFIG GET maxmemory", "[maxmemory, 0]"),
        ],
    );
    assert_eq!(["redis_mode", "cluster_enabled", "role"].map(|name| client.info(name)), ["standalone", "0", "master"]);
    assert!(client.ask("HELLO").contains("mode, standalone, role, master"));
    assert_eq!(cluster[3].connect().info("role"), "slave");
}

#[test]
fn each_client_gets_its_own_protocol() {
    let cluster = Proxied::new(3, 0, "");
    let (mut old, mut new) = (cluster.proxy(0), cluster.proxy(0));
    new.ask("HELLO 3");
    assert_eq!(old.ask("HSET a field 1"), "1");
    assert!(matches!(new.value(("HGETALL", "a")), Ok(redis::Value::Map(_))));
    assert!(matches!(old.value(("HGETALL", "a")), Ok(redis::Value::Array(_))));
    expect(&mut new, &[("SET b 1", "OK"), ("MGET c b", "[(nil), 1]")]);
}

fn page(client: &mut Client, cursor: u64, options: &[&str]) -> (u64, Vec<String>) {
    redis::from_redis_value(client.value(("SCAN", cursor, options)).unwrap()).unwrap()
}

fn fill(client: &mut Client, keys: &BTreeSet<String>) {
    let lines: Vec<_> = keys.iter().map(|key| format!("SET {key} 1")).collect();
    assert!(pipeline(client, &lines).iter().all(|reply| reply == "OK"));
}

#[test]
fn a_scan_returns_each_key_once_from_any_node() {
    let cluster = Proxied::new(3, 0, "");
    let keys: BTreeSet<_> = (0..1000).flat_map(|number| [format!("key:{number}"), format!("{{c}}{number}")]).collect();
    let mut clients = [0, 1, 2].map(|node| cluster.proxy(node));
    fill(&mut clients[0], &keys);
    for (options, wanted) in [(&["COUNT", "7"], 2000), (&["MATCH", "key:1??"], 100)] {
        let (mut cursor, mut found) = (0, Vec::new());
        for turn in 0.. {
            let (next, keys) = page(&mut clients[turn % 3], cursor, options);
            found.extend(keys);
            cursor = next;
            assert!(cursor < 1 << 53, "a cursor must be exact as a double");
            if cursor == 0 {
                break;
            }
        }
        assert_eq!((found.len(), found.iter().collect::<BTreeSet<_>>().len()), (wanted, wanted));
    }
}

#[test]
fn a_scan_misses_nothing_when_its_slot_changes_hands() {
    let cluster = Proxied::new(3, 1, "");
    let keys: BTreeSet<_> = (0..1000).flat_map(|number| [format!("key:{number}"), format!("{{b}}{number}")]).collect();
    let mut client = cluster.proxy(1);
    fill(&mut client, &keys);
    let (mut cursor, mut found, mut tagged_pages) = (0, BTreeSet::new(), 0);
    loop {
        let (next, keys) = page(&mut client, cursor, &["COUNT", "100"]);
        if keys.iter().any(|key| key.starts_with("{b}")) {
            tagged_pages += 1;
            match tagged_pages {
                3 => cluster.switch_over(0, 3),
                6 => cluster.move_slots(3000, 4000, 3, 2),
                _ => {}
            }
        }
        found.extend(keys);
        cursor = next;
        if cursor == 0 {
            break;
        }
    }
    assert!(tagged_pages > 6);
    assert_eq!(keys.difference(&found).count(), 0);
}

#[test]
fn scripts_and_functions_reach_every_shard() {
    let cluster = Proxied::new(3, 1, "");
    let mut client = cluster.proxy(0);
    let loaded = client.call(("SCRIPT", "LOAD", "return redis.call('incr', KEYS[1])"));
    (0..3).for_each(|node| assert_eq!(cluster[node].ask(&format!("SCRIPT EXISTS {loaded}")), "[1]"));
    let library =
        "#!lua name=counting\nredis.register_function('up', function(keys) return redis.call('incr', keys[1]) end)";
    assert_eq!(client.call(("FUNCTION", "LOAD", library)), "counting");
    for key in ["a", "b", "c"] {
        expect(&mut client, &[(&format!("EVALSHA {loaded} 1 {key}"), "1"), (&format!("FCALL up 1 {key}"), "2")]);
    }

    let sent = client.call(("EVAL", "return redis.sha1hex('return 7')", 0));
    assert_eq!(client.call(("EVAL", "return 7", 1, "b")), "7");
    expect(
        &mut client,
        &[(&format!("SCRIPT EXISTS {sent} {loaded}"), "[0, 1]"), (&format!("EVALSHA {sent} 1 c"), "7")],
    );
    cluster.switch_over(0, 3);
    expect(&mut client, &[("MULTI", "OK"), (&format!("EVALSHA {loaded} 1 b"), "QUEUED"), ("EXEC", "[3]")]);
    expect(&mut client, &[("SCRIPT FLUSH", "OK"), (&format!("EVALSHA {loaded} 1 a"), "NOSCRIPT...")]);
}

#[test]
fn a_script_that_ends_in_an_error_of_its_own_runs_once() {
    let cluster = Proxied::new(1, 0, "");
    let mut client = cluster.proxy(0);
    for error in ["TRYAGAIN later", "MOVED away", "LOADING the truck"] {
        let script = "redis.call('incr', KEYS[1]) return redis.error_reply(ARGV[1])";
        assert_eq!(client.call(("EVAL", script, 1, "runs", error)), error);
    }
    assert_eq!(client.ask("GET runs"), "3");

    let library = "#!lua name=failing
        redis.register_function('fail', function(keys, args) redis.call('incr', keys[1]) return {err = args[1]} end)";
    assert_eq!(client.call(("FUNCTION", "LOAD", library)), "failing");
    for refusal in ["CLUSTERDOWN The cluster is down", "TRYAGAIN Multiple keys request during rehashing of slot"] {
        let script = "redis.call('incr', KEYS[1]) return redis.error_reply(ARGV[1])";
        assert_eq!(client.call(("EVAL", script, 1, "runs", refusal)), format!("{refusal} (from the script)"));
    }
    for redirection in ["MOVED", "ASK"].map(|code| format!("{code} 1 {}", cluster[0].address())) {
        client
            .0
            .send_packed_command(&redis::cmd("FCALL").arg(("fail", 1, "runs", &redirection)).get_packed_command())
            .unwrap();
        assert!(client.receive().ends_with("(from the script)"));
    }
    assert_eq!(client.ask("GET runs"), "7");
}

#[test]
fn an_endless_script_can_be_killed() {
    let cluster = Proxied::new(3, 0, "--busy-reply-threshold 10");
    let (mut stuck, mut other) = (cluster.proxy(0), cluster.proxy(0));
    stuck.0.send_packed_command(&redis::cmd("EVAL").arg(("while true do end", 1, "c")).get_packed_command()).unwrap();
    eventually_equal("the script is killed", || other.ask("SCRIPT KILL"), "OK");
    assert!(stuck.receive().contains("killed"));
}

#[test]
fn a_standalone_node_refuses_to_start_with_a_proxy_port() {
    let port = Port::reserve();
    let mut node = Server::prepare(Program::Slotwise, &format!("--proxy-port {}", port.number));
    node.spawn();
    assert!(!node.wait_for_exit().success());
    assert!(node.log().contains("proxy-port needs cluster-enabled yes"));
}
