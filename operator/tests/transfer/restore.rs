//! What a restore takes, and what it refuses.

use std::fs;

use serde_json::json;
use slotwise_tests::Program::{self, Redis, Slotwise, Valkey};
use slotwise_tests::cluster::Cluster;
use slotwise_tests::{Server, eventually};

use crate::data::{FAR_MS, assert_has_library, assert_same, contents, fill, run};
use crate::tool::{Tool, backup, restore, text, url};

#[test]
fn every_peers_files_restore() {
    let target = Cluster::new(2, 0);
    for (program, has_snapshot) in Program::PEERS.into_iter().zip(["no", "yes", "yes"]) {
        let settings = format!("--appendonly yes --appendfsync always --aof-use-rdb-preamble {has_snapshot}");
        let source = [Server::start(program, &settings)];
        let mut client = source[0].connect();
        fill(&mut client.0, program != Redis);
        client.ok("RENAME key:1 in-another-slot");
        client.ok("SAVE");
        let folder = source[0].path("appendonlydir");
        let base = if has_snapshot == "yes" { "base.rdb" } else { "base.aof" };
        let parts =
            [base, "incr.aof"].map(|ending| fs::read(folder.join(format!("appendonly.aof.1.{ending}"))).unwrap());
        fs::write(source[0].path("single"), parts.concat()).unwrap();
        for name in ["dump.rdb", "appendonlydir", "appendonlydir/appendonly.aof.manifest", "single"] {
            for node in target.iter() {
                node.connect().ok("FLUSHALL");
            }
            restore(&source[0].path(name), &target[0], &[]).succeeds();
            assert_same(&contents(&target), &contents(&source));
            assert_has_library(&target);
        }
        restore(&folder.join("appendonly.aof.1.incr.aof"), &target[0], &[]).fails_saying("name its folder");
    }
}

#[test]
fn an_append_only_file_that_is_cut_short_restores_and_a_damaged_one_does_not() {
    let (folder, target) = (tempfile::tempdir().unwrap(), Server::node(""));
    let file = folder.path().join("old.aof");
    let writes = slotwise_tests::encode(&["SET a 1", "SET b 2"]);
    fs::write(&file, [b"?", &writes[..]].concat()).unwrap();
    restore(&file, &target, &[]).fails_saying("expected '*', got '?'");

    fs::write(&file, &writes[..writes.len() - 3]).unwrap();
    let mut tool = restore(&file, &target, &[]);
    tool.succeeds();
    assert!(tool.said().contains("unfinished command"));
    assert_eq!((target.ask("KEYS *"), fs::read(&file).unwrap().len()), ("[a]".to_owned(), writes.len() - 3));
}

#[test]
fn a_target_with_keys_is_refused_unless_they_may_be_replaced() {
    let (source, target) = ([Server::start(Valkey, "")], Cluster::new(2, 0));
    fill(&mut source[0].connect().0, true);
    source[0].connect().ok("SAVE");
    let file = source[0].path("dump.rdb");
    ["SET own 1", "RPUSH big:list old", "SET small:set old"].iter().for_each(|line| run(&mut target.client(), line));
    let before = contents(&target);
    restore(&file, &target[0], &[]).fails_saying("the target is not empty: it has 3 keys; --replace");
    assert_same(&contents(&target), &before);

    restore(&file, &target[0], &["--replace"]).succeeds();
    source[0].connect().ok("SET own 1");
    assert_same(&contents(&target), &contents(&source));
}

#[test]
fn other_databases_are_kept_where_they_exist_and_reported_where_not() {
    let source = Server::start(Redis, "");
    let mut client = source.connect();
    ["SET a 0", "SELECT 3", "MSET a 3 b 3"].iter().for_each(|line| client.ok(line));
    let (folder, _) = backup(&source);

    let cluster = Cluster::new(2, 0);
    let mut tool = Tool::start(["restore", text(folder.path()), &url(&cluster[0])]);
    tool.fails_saying("--allow-partial");
    assert!(tool.result().contains("Left out 2 keys of database 3"), "{}", tool.result());
    assert_eq!(cluster[1].ask("GET a"), "0");
    let summary = restore(folder.path(), &cluster[0], &["--replace", "--allow-partial"]).json();
    assert_eq!(summary["skippedDatabases"], json!({"3": 2}));

    let (standalone, roomy) = (Server::node(""), Cluster::of(&[Slotwise], 1, "--cluster-databases 4"));
    for target in [&standalone, &roomy[0]] {
        assert_eq!(restore(folder.path(), target, &[]).json()["keys"], 3);
        let mut client = target.connect();
        assert_eq!(["GET a", "SELECT 3", "GET a"].map(|line| client.ask(line)), ["0", "OK", "3"]);
    }
}

#[test]
fn keys_that_have_expired_since_are_counted_and_left_out() {
    let (source, target) = (Server::start(Redis, ""), Server::node(""));
    let mut client = source.connect();
    // The key is saved even if its time has passed by then.
    client.ok("DEBUG SET-ACTIVE-EXPIRE 0");
    ["SET lasting 1", "SET brief 1 PX 50", "SAVE"].iter().for_each(|line| client.ok(line));
    eventually("the key has expired", || client.ask("EXISTS brief") == "0");
    let summary = restore(&source.path("dump.rdb"), &target, &[]).json();
    assert_eq!((&summary["keys"], &summary["expiredKeys"]), (&json!(1), &json!(1)));
    assert_eq!(target.ask("KEYS *"), "[lasting]");
}

#[test]
fn collections_may_exceed_the_targets_limit_for_an_argument_but_one_element_may_not() {
    let (source, target) = ([Server::node("")], [Server::start(Redis, "--proto-max-bulk-len 1mb")]);
    let (mut client, element) = (source[0].connect(), "x".repeat(100_000));
    for number in 0..30 {
        for command in ["RPUSH list", "SADD set", "ZADD zset 1", "XADD stream * field"] {
            run(&mut client.0, &format!("{command} {number}{element}"));
        }
    }
    restore(backup(&source[0]).0.path(), &target[0], &[]).succeeds();
    assert_same(&contents(&target), &contents(&source));

    run(&mut client.0, &format!("RPUSH list {}", element.repeat(11)));
    let complaint = "refused the key \"list\": 1100000 bytes in one piece exceed its proto-max-bulk-len";
    restore(backup(&source[0]).0.path(), &target[0], &["--replace"]).fails_saying(complaint);
}

#[test]
fn a_target_that_cannot_hold_the_data_says_why() {
    let source = Server::node("");
    run(&mut source.connect().0, &format!("HSETEX hash PXAT {FAR_MS} FIELDS 1 field value"));
    let (folder, _) = backup(&source);
    let (old, full) = (Server::start(Redis, ""), Server::start(Valkey, "--maxmemory 1"));
    restore(folder.path(), &old, &[]).fails_saying("shard-0.rdb has hash fields that expire");
    assert_eq!(old.ask("DBSIZE"), "0");
    restore(folder.path(), &full, &[]).fails_saying("refused the key \"hash\": OOM");
}

#[test]
fn keys_that_the_target_evicts_are_reported() {
    let (source, target) =
        (Server::start(Redis, ""), Server::start(Redis, "--maxmemory 4mb --maxmemory-policy allkeys-lru"));
    source.connect().ok("DEBUG POPULATE 1000 key 10000");
    let (folder, _) = backup(&source);
    let (from, to) = (url(&source), url(&target));
    let runs: [&[&str]; 2] =
        [&["restore", text(folder.path()), &to], &["import", &from, "--to", &to, "--until-idle=0"]];
    for arguments in runs {
        target.connect().ok("FLUSHALL");
        let mut tool = Tool::start(arguments);
        tool.fails_saying("some data was left out");
        assert!(tool.result().contains("The target evicted"), "{}", tool.result());
    }
}
