//! The append-only file on a healthy disk.

use std::fs;

use slotwise_tests::{Program, Server, encode, eventually, eventually_equal, follow};

use crate::files::{aof_file, aof_files, await_rewrite, rewrite, stop};
use crate::pending::Pending;
use crate::reports::{await_info, number};

#[test]
fn under_always_replies_wait_for_one_shared_fsync() {
    let node = Server::node("--appendonly yes --appendfsync always");
    let popper = Pending::send(&node, "BLPOP list 0");
    await_info(&node, "blocked_clients", "1");
    node.connect().ok("DEBUG STALL-FSYNC 1");
    let (fsyncs, changes) = (number(&node, "aof_fsyncs"), number(&node, "rdb_changes_since_last_save"));
    let mut pending: Vec<_> = (0..20).map(|number| Pending::send(&node, &format!("SET key{number} 1"))).collect();
    pending.extend([Pending::send(&node, "RPUSH list a"), popper]);
    // A slow machine may have the later ones wait before they run.
    let seen = || number(&node, "rdb_changes_since_last_save") - changes + number(&node, "blocked_clients");
    eventually("the writes have arrived", || seen() >= 22);
    pending.push(Pending::send(&node, "EXISTS key0"));
    assert_eq!(node.ask("PING"), "PONG");
    assert!(!pending.iter().any(Pending::is_answered));
    node.connect().ok("DEBUG STALL-FSYNC 0");
    let answers: Vec<_> = pending.into_iter().map(Pending::answer).collect();
    assert_eq!(answers[19..], ["+OK", ":1", "*2", ":1"]);
    assert!(number(&node, "aof_fsyncs") - fsyncs < 10);
}

#[test]
fn it_can_be_switched_on_and_off_while_running() {
    let mut node = Server::node("");
    let mut client = node.connect();
    ["SET before 1", "CONFIG SET appendonly yes", "SET during 1"].into_iter().for_each(|line| client.ok(line));
    await_rewrite(&node);
    client.ok("SET after 1");
    assert_eq!(client.ask("WAITAOF 1 0 0"), "[1, 0]");
    ["CONFIG SET appendonly no", "SET unlogged 1"].into_iter().for_each(|line| client.ok(line));
    assert!(client.ask("WAITAOF 1 0 0").contains("appendonly is disabled"));
    node.arguments = vec!["--appendonly".into(), "yes".into()];
    node.restart();
    assert_eq!(node.ask("MGET before during after unlogged"), "[1, 1, 1, (nil)]");
}

#[test]
fn a_first_start_takes_the_snapshot_as_its_base() {
    let mut node = Server::node("");
    ["SET kept 1", "SAVE"].into_iter().for_each(|line| node.connect().ok(line));
    node.arguments = vec!["--appendonly".into(), "yes".into()];
    node.restart();
    fs::remove_file(node.path("dump.rdb")).unwrap();
    node.restart();
    assert_eq!(node.ask("GET kept"), "1");
}

#[test]
fn it_is_rewritten_when_it_has_grown() {
    let mut node = Server::node("--appendonly yes --auto-aof-rewrite-min-size 100kb");
    let (mut client, value) = (node.connect(), "x".repeat(10_000));
    (0..12).for_each(|_| client.ok(&format!("SET key {value}")));
    let parts = ["2.base.rdb", "2.incr.aof", "manifest"].map(|ending| format!("appendonly.aof.{ending}"));
    eventually_equal("the files", || aof_files(&node), parts);
    assert!(number(&node, "aof_current_size") < 50_000);
    assert_eq!(client.info("total_forks"), "0");
    node.restart();
    assert_eq!(node.ask("STRLEN key"), "10000");
}

#[test]
fn a_rewrite_never_cuts_a_transaction() {
    let node = Server::node("--appendonly yes");
    let mut client = node.connect();
    let replies = ["MULTI", "INCR a", "BGREWRITEAOF", "INCR a", "EXEC"].map(|line| client.ask(line));
    assert_eq!(replies[4], "[1, Background append only file rewriting scheduled, 2]");
    await_info(&node, "aof_rewrites", "2");
    await_rewrite(&node);
    for line in ["SET b 1", "DEBUG POPULATE 1 unlogged", "DEBUG LOADAOF", "SET c 1", "DEBUG LOADAOF"] {
        client.ok(line);
    }
    assert_eq!(client.ask("MGET a b c unlogged:0"), "[2, 1, 1, (nil)]");
}

#[test]
fn the_older_single_file_is_loaded_and_moved_into_the_folder() {
    let source = Server::start(Program::Redis, "");
    ["SET saved 1", "SAVE"].into_iter().for_each(|line| source.connect().ok(line));
    let commands = encode(&["SELECT 0", "SET a 1", "MULTI", "INCR a", "EXEC", "EVAL redis.call('incr','a') 0"]);
    for (preamble, expected) in [(Vec::new(), "[4, (nil)]"), (fs::read(source.path("dump.rdb")).unwrap(), "[4, 1]")] {
        let mut node = Server::prepare(Program::Slotwise, "--appendonly yes");
        fs::write(node.path("appendonly.aof"), [preamble, commands.clone()].concat()).unwrap();
        node.restart();
        assert_eq!(node.ask("INCR a"), "4");
        assert_eq!(aof_files(&node), ["appendonly.aof", "appendonly.aof.1.incr.aof", "appendonly.aof.manifest"]);
        node.restart();
        assert_eq!(node.ask("MGET a saved"), expected);
    }
}

#[test]
fn the_peers_checker_accepts_the_files() {
    let (mut node, replica) = (Server::node("--appendonly yes"), Server::node(""));
    follow(&replica, &node);
    node.connect().ok("SET a 1");
    rewrite(&node);
    node.connect().ok("MSET a 2 b 3");
    stop(&mut node);
    let output =
        std::process::Command::new(Program::Redis.tool("check-aof")).arg(aof_file(&node, "manifest")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[test]
fn waitaof_counts_the_disks_that_have_the_write() {
    for (leader, follower) in [
        (Program::Slotwise, Program::Slotwise),
        (Program::Slotwise, Program::Valkey),
        (Program::Valkey, Program::Slotwise),
    ] {
        let primary = Server::start(leader, "--appendonly yes --appendfsync always");
        let (replica, without_file) = (Server::start(follower, "--appendonly yes"), Server::node(""));
        [&replica, &without_file].into_iter().for_each(|replica| follow(replica, &primary));
        let mut client = primary.connect();
        client.ok("SET a 1");
        assert_eq!([client.ask("WAIT 2 0"), client.ask("WAITAOF 1 1 0")], ["2", "[1, 1]"]);
        if follower == Program::Slotwise {
            replica.connect().ok("DEBUG STALL-FSYNC 1");
            client.ok("SET a 2");
            assert_eq!([client.ask("WAIT 2 0"), client.ask("WAITAOF 1 1 50")], ["2", "[1, 0]"]);
            replica.connect().ok("DEBUG STALL-FSYNC 0");
            assert_eq!(client.ask("WAITAOF 1 1 0"), "[1, 1]");
        }
    }
}

#[test]
fn a_script_s_write_for_the_file_alone_survives_a_crash() {
    let mut node = Server::node("--appendonly yes --appendfsync always");
    node.connect().call(("EVAL", "redis.set_repl(redis.REPL_AOF) return redis.call('SET', 'k', 1)", 0));
    node.restart();
    assert_eq!(node.ask("GET k"), "1");
}
