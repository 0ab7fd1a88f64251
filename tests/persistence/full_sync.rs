//! Full syncs that must end, in bounded memory, however slow the replica is.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use slotwise_tests::{PATIENCE, Program, Server, encode, eventually, eventually_equal, follow};

use crate::reports::{await_log, number, syncs};

const SMALL_LIMIT: &str = "--repl-backlog-size 64kb --client-output-buffer-limit replica 256kb 128kb 1";

#[test]
fn a_slow_replicas_sync_outlasts_a_small_output_limit_in_bounded_memory() {
    const WRITES: usize = 1000;
    let primary = Server::node(SMALL_LIMIT);
    let (mut client, write) = (primary.connect(), format!("SET steady {}", "x".repeat(50_000)));
    client.ok("DEBUG POPULATE 1000");
    // This replica takes the snapshot, and then takes its time to load it.
    let mut link = BufReader::new(TcpStream::connect(primary.address()).unwrap());
    link.get_ref().set_read_timeout(Some(PATIENCE)).unwrap();
    link.get_mut().write_all(&encode(&["PSYNC ? -1"])).unwrap();
    let length = link.by_ref().lines().find_map(|line| line.unwrap().strip_prefix('$')?.parse().ok()).unwrap();
    let resting = number(&primary, "used_memory");
    link.read_exact(&mut vec![0; length]).unwrap();
    (0..WRITES).for_each(|_| client.ok(&write));
    client.ok("SET last 1");
    eventually("the 50 MB are not in memory", || number(&primary, "used_memory") < resting + (4 << 20));
    let keys = link.lines().map(Result::unwrap).take_while(|line| line != "last").filter(|line| line == "steady");
    assert_eq!(keys.count(), WRITES);
}

#[test]
fn a_sync_under_steady_writes_and_values_beyond_the_limit_happens_once() {
    for program in [Program::Slotwise, Program::Redis] {
        let (primary, replica) = (Server::node(SMALL_LIMIT), Server::start(program, ""));
        let (mut client, value) = (primary.connect(), "x".repeat(20_000));
        client.ok("DEBUG POPULATE 20000 key 1000");
        assert_eq!(client.ask("SETRANGE before 3000000 x"), "3000001");
        replica.connect().ok(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
        eventually("the sync has begun", || number(&primary, "sync_full") == 1);
        replica.signal("STOP");
        let is_still_syncing = number(&primary, "total_net_repl_output_bytes") < 20_000_000;
        (0..if is_still_syncing { 200 } else { 0 }).for_each(|_| client.ok(&format!("SET steady {value}")));
        replica.signal("CONT");
        eventually("the replica keeps up", || client.ask("INCR steps") != "0" && client.ask("WAIT 1 100") == "1");

        client.ok(&format!("SET after {}", "x".repeat(20 << 20)));
        client.ok("SET last 1");
        assert_eq!(client.ask("WAIT 1 0"), "1");
        assert_eq!([replica.ask("STRLEN before"), replica.ask("GET last")], ["3000001", "1"]);
        assert_eq!(syncs(&primary), (1, 0), "{program:?}");
    }
}

#[test]
fn a_replica_that_stops_reading_is_dropped_at_the_limit() {
    let (primary, replica) = (Server::node(SMALL_LIMIT), Server::node(""));
    follow(&replica, &primary);
    let (mut client, value) = (primary.connect(), "x".repeat(50_000));
    client.ok("SET first 1");
    assert_eq!(client.ask("WAIT 1 0"), "1");
    replica.signal("STOP");
    (0..600).for_each(|_| client.ok(&format!("SET steady {value}")));
    assert!(number(&primary, "repl_backlog_histlen") < 1 << 20);
    client.ok("SET last 1");
    replica.signal("CONT");
    eventually_equal("the new copy", || replica.ask("GET last"), "1");
    assert_eq!(number(&primary, "sync_full"), 2);
}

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
fn a_snapshot_ends_without_the_replica_that_stopped_reading_it() {
    const KEYS: usize = 5000;
    const VALUE_BYTES: usize = 16_000;
    let node = Server::node("--repl-timeout 600");
    let mut client = node.connect();
    client.ok(&format!("DEBUG POPULATE {KEYS} key {VALUE_BYTES}"));
    let mut replica = TcpStream::connect(node.address()).unwrap();
    replica.set_read_timeout(Some(PATIENCE)).unwrap();
    replica.write_all(b"REPLCONF capa eof\r\nREPLCONF rdb-only 1\r\nSYNC\r\n").unwrap();
    let mut start = [0; "+OK\r\n+OK\r\n$EOF:".len() + 42];
    replica.read_exact(&mut start).unwrap();

    let delete_all = format!("for n = 0, {KEYS} do redis.call('DEL', 'key:' .. n) end");
    assert_eq!(client.call(("EVAL", delete_all, 0)), "(nil)");
    eventually("the old values leave the memory", || number(&node, "used_memory") < (KEYS * VALUE_BYTES / 2) as u64);

    let (mut snapshot, mut copy) = (Vec::new(), Server::prepare(Program::Slotwise, ""));
    replica.read_to_end(&mut snapshot).unwrap();
    let mark = &start[start.len() - 42..][..40];
    std::fs::write(copy.path("dump.rdb"), snapshot.strip_suffix(mark).unwrap()).unwrap();
    copy.restart();
    assert_eq!(copy.ask("DBSIZE"), KEYS.to_string());
}
