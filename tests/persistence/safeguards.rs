//! Corners in which data could be given up, left out of a log, or blown up.

use std::io::{Read, Write};
use std::net::TcpStream;

use slotwise_tests::{Program, Server, eventually, eventually_equal, follow};

use crate::support::await_log;

#[test]
fn a_replica_keeps_its_data_when_the_snapshot_cannot_be_loaded() {
    let (primary, replica) = (Server::node("--databases 100"), Server::node("--appendonly yes"));
    let mut client = primary.connect();
    ["SELECT 99", "SET theirs 1"].iter().for_each(|line| client.ok(line));
    replica.connect().ok("SET ours 1");
    replica.connect().ok(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    await_log(&replica, "it is in database 99");
    assert_eq!(replica.ask("KEYS *"), "[ours]");
}

#[test]
fn a_write_after_a_promotion_in_the_same_transaction_is_replicated() {
    let [first, middle, last] = ["", "--replica-read-only no", ""].map(Server::node);
    follow(&middle, &first);
    follow(&last, &middle);
    let mut client = middle.connect();
    ["MULTI", "REPLICAOF NO ONE", "SET late 1"].iter().for_each(|line| drop(client.ask(line)));
    assert_eq!(client.ask("EXEC"), "[OK, OK]");
    eventually_equal("the write arrives", || last.ask("GET late"), "1");
}

#[test]
fn a_script_s_write_for_the_file_alone_survives_a_crash() {
    let mut node = Server::node("--appendonly yes --appendfsync always");
    node.connect().call(("EVAL", "redis.set_repl(redis.REPL_AOF) return redis.call('SET', 'k', 1)", 0));
    node.restart();
    assert_eq!(node.ask("GET k"), "1");
}

#[test]
fn a_payload_may_not_expand_beyond_the_longest_argument() {
    let (source, node) = (Server::start(Program::Valkey, ""), Server::node("--proto-max-bulk-len 1mb"));
    for (length, answer) in [(1 << 19, "OK"), (1 << 21, "ERR DUMP payload expands beyond proto-max-bulk-len")] {
        source.ask(&format!("SETRANGE k {length} x"));
        assert_eq!(node.connect().call(("RESTORE", "k", 0, source.connect().bytes(("DUMP", "k")), "REPLACE")), answer);
    }
}

#[test]
fn a_snapshot_ends_without_the_replica_that_stopped_reading_it() {
    const KEYS: usize = 5000;
    const VALUE_BYTES: usize = 16_000;
    let node = Server::node("--repl-timeout 600");
    let mut client = node.connect();
    client.ok(&format!("DEBUG POPULATE {KEYS} key {VALUE_BYTES}"));
    let mut replica = TcpStream::connect(node.address()).unwrap();
    replica.write_all(b"REPLCONF capa eof\r\nREPLCONF rdb-only 1\r\nSYNC\r\n").unwrap();
    let mut start = [0; "+OK\r\n+OK\r\n$EOF:".len() + 42];
    replica.read_exact(&mut start).unwrap();

    let delete_all = format!("for n = 0, {KEYS} do redis.call('DEL', 'key:' .. n) end");
    assert_eq!(client.call(("EVAL", delete_all, 0)), "(nil)");
    let used = || node.connect().info("used_memory").parse::<usize>().unwrap();
    eventually("the old values leave the memory", || used() < KEYS * VALUE_BYTES / 2);

    let (mut snapshot, mut copy) = (Vec::new(), Server::prepare(Program::Slotwise, ""));
    replica.read_to_end(&mut snapshot).unwrap();
    let mark = &start[start.len() - 42..][..40];
    std::fs::write(copy.path("dump.rdb"), snapshot.strip_suffix(mark).unwrap()).unwrap();
    copy.restart();
    assert_eq!(copy.ask("DBSIZE"), KEYS.to_string());
}
