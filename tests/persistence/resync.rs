//! Going on from where a replica stands, and full syncs that must end.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use slotwise_tests::{PATIENCE, Program, Server, encode, eventually, eventually_equal, follow, replica_of};

use crate::support::{await_rewrite, number, stop, syncs};

/// Counts in a database other than 0, which a stream that continues does not select again.
#[track_caller]
fn count_to(expected: u64, primary: &Server, replicas: &[&Server]) {
    let ask = |server: &Server, line: &str| {
        let mut client = server.connect();
        client.ok("SELECT 3");
        client.ask(line)
    };
    assert_eq!(ask(primary, "INCR counter"), expected.to_string());
    replicas
        .iter()
        .for_each(|replica| eventually_equal("the copy", || ask(replica, "GET counter"), expected.to_string()));
}

#[test]
fn a_broken_link_needs_no_snapshot_with_either_peer() {
    for (leader, follower) in
        Program::PEERS.into_iter().flat_map(|peer| [(peer, Program::Slotwise), (Program::Slotwise, peer)])
    {
        let primary = Server::start(leader, "");
        let replica = replica_of(follower, &primary, "");
        count_to(1, &primary, &[&replica]);
        assert_eq!(primary.ask("CLIENT KILL TYPE replica"), "1");
        count_to(2, &primary, &[&replica]);
        assert_eq!(syncs(&primary), (1, 1), "{leader:?} to {follower:?}");
    }
}

#[test]
fn a_clean_restart_of_either_side_needs_no_snapshot() {
    for settings in ["--save 3600 1", "--appendonly yes"] {
        let mut primary = Server::node(&format!("{settings} --repl-ping-replica-period 1"));
        let mut replica = replica_of(Program::Slotwise, &primary, settings);
        count_to(1, &primary, &[&replica]);
        stop(&mut replica);
        count_to(2, &primary, &[]);
        replica.restart();
        count_to(3, &primary, &[&replica]);
        assert_eq!(syncs(&primary), (1, 1), "{settings}");

        let offset = number(&primary, "master_repl_offset");
        eventually("a ping has moved the offset", || number(&primary, "master_repl_offset") > offset);
        stop(&mut primary);
        primary.restart();
        count_to(4, &primary, &[&replica]);
        assert_eq!(syncs(&primary), (0, 1), "{settings}");
    }
}

#[test]
fn the_append_only_file_knows_its_offset_after_a_crash() {
    let mut primary = Server::node("--appendonly yes --repl-ping-replica-period 3600");
    let mut replica = replica_of(Program::Slotwise, &primary, "--appendonly yes");
    await_rewrite(&replica);
    count_to(1, &primary, &[&replica]);
    eventually("the replica's file has it", || number(&replica, "aof_buffer_length") == 0);
    replica.kill();
    count_to(2, &primary, &[]);
    replica.restart();
    count_to(3, &primary, &[&replica]);
    assert_eq!(syncs(&primary), (1, 1));

    // A cluster elects the copy with the highest offset, so this must not look older than it is.
    stop(&mut replica);
    count_to(4, &primary, &[]);
    let offset = number(&primary, "master_repl_offset");
    primary.restart();
    assert_eq!(number(&primary, "master_repl_offset"), offset);
}

#[test]
fn a_chain_passes_the_stream_on_and_outlasts_its_head() {
    let head = Server::node("");
    let middle = replica_of(Program::Slotwise, &head, "");
    let tails = [Program::Slotwise, Program::Redis, Program::Valkey].map(|program| replica_of(program, &middle, ""));
    let (all, position) = (tails.each_ref(), |server: &Server| {
        ["master_replid", "master_repl_offset"].map(|name| server.connect().info(name))
    });
    count_to(1, &head, &all);
    tails.iter().for_each(|tail| eventually("the same history", || position(tail) == position(&head)));
    drop(head);
    middle.connect().ok("REPLICAOF NO ONE");
    count_to(2, &middle, &all);
    assert_eq!(syncs(&middle), (3, 3));
}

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
