//! Saving, also under writes, and loading, also under questions.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use slotwise_tests::{Client, Program, Server, eventually};

use crate::reports::{await_info, number};

#[test]
fn a_save_under_overwrites_is_one_moment_and_takes_little_memory() {
    const KEYS: u64 = 60_000;
    let mut node = Server::node("");
    let (mut client, value) = (node.connect(), "n".repeat(1000));
    client.ok(&format!("DEBUG POPULATE {KEYS} key 1000"));
    let (resting, mut peak, mut overlaps) = (number(&node, "used_memory"), 0, 0);
    for start in (0..KEYS).step_by(500) {
        let mut pipeline = redis::pipe();
        if start == 0 {
            pipeline.cmd("BGSAVE").ignore();
        }
        (start..start + 500).for_each(|number| _ = pipeline.set(format!("key:{number}"), &value).ignore());
        let (info,): (redis::InfoDict,) = pipeline.cmd("INFO").query(&mut client.0).unwrap();
        peak = peak.max(info.get("used_memory").unwrap());
        overlaps += info.get::<u64>("rdb_bgsave_in_progress").unwrap();
    }
    assert!(overlaps > 0, "the save ended before the writes began");
    // A snapshot sets 16 MB aside before it slows writers down.
    assert!(peak < resting + (24 << 20), "{resting} bytes grew to {peak}");
    await_info(&node, "rdb_bgsave_in_progress", "0");
    node.restart();
    let unchanged = "local count = 0 for n = 0, ARGV[1] - 1 do \
        if redis.call('getrange', 'key:' .. n, 0, 5) == 'value:' then count = count + 1 end end return count";
    assert_eq!(node.connect().call(("EVAL", unchanged, 0, KEYS)), KEYS.to_string());
}

#[test]
fn a_loading_node_says_so_and_shows_its_progress() {
    let source = Server::node("");
    ["DEBUG POPULATE 5000", "SAVE"].into_iter().for_each(|line| source.connect().ok(line));
    let (snapshot, mut node) = (fs::read(source.path("dump.rdb")).unwrap(), Server::prepare(Program::Slotwise, ""));
    // A pipe lets the test decide how far loading gets.
    assert!(Command::new("mkfifo").arg(node.path("dump.rdb")).status().unwrap().success());
    node.spawn();
    eventually("the node listens", || Client::connect(node.port()).is_ok());
    let mut pipe = File::options().write(true).open(node.path("dump.rdb")).unwrap();
    let (first, second) = snapshot.split_at(snapshot.len() / 2);
    pipe.write_all(first).unwrap();
    eventually("half is loaded", || number(&node, "loading_loaded_bytes") + 100 > first.len() as u64);
    assert!(node.ask("GET key:1").starts_with("LOADING") && node.ask("SET a 1").starts_with("LOADING"));
    pipe.write_all(second).unwrap();
    await_info(&node, "loading", "0");
    assert_eq!(node.ask("DBSIZE"), "5000");
}

#[test]
fn a_snapshot_loads_at_start_here_and_in_the_peers() {
    let mut node = Server::node("");
    let mut client = node.connect();
    for line in ["DEBUG POPULATE 1000", "SELECT 3", "SET timed 1 PXAT 99999999999999", "SAVE"] {
        client.ok(line);
    }
    let digest = client.ask("DEBUG DIGEST");
    node.restart();
    assert_eq!(node.ask("DEBUG DIGEST"), digest);
    for program in Program::PEERS {
        let mut peer = Server::prepare(program, "");
        fs::copy(node.path("dump.rdb"), peer.path("dump.rdb")).unwrap();
        peer.restart();
        let mut client = peer.connect();
        assert_eq!(client.ask("GET key:999"), "value:999");
        client.ok("SELECT 3");
        assert_eq!(client.ask("PEXPIRETIME timed"), "99999999999999");
    }
}
