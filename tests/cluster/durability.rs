//! `durability sync`. With two shards, node 2 follows node 0, which has the key `b`.

use std::time::Duration;

use slotwise_tests::Program::{self, Slotwise};
use slotwise_tests::cluster::{Cluster, await_leading, id, lone};
use slotwise_tests::{PATIENCE, Server, await_following, eventually, eventually_equal};

use crate::migration::migrate;
use crate::voters::ENDLESS_TIMEOUT;
use crate::writer::Writer;

const ON_DISK: &str = "--appendonly yes";

fn synchronous(shards: usize, nodes: usize, settings: &str) -> Cluster {
    let cluster =
        Cluster::of(&vec![Slotwise; nodes], shards, &format!("--durability sync {ENDLESS_TIMEOUT} {settings}"));
    await_in_sync(&cluster, nodes / shards);
    cluster
}

fn await_in_sync(nodes: &[Server], count: usize) {
    for node in nodes {
        let listed = || node.connect().field("CLUSTER INFO", "cluster_in_sync").split_terminator(',').count();
        eventually_equal("the in-sync set", listed, count);
    }
}

#[test]
fn writes_reads_and_served_waits_are_held_until_the_replica_confirms() {
    let cluster = synchronous(2, 4, "");
    let lines = ["BLPOP {b}list 0", "RPUSH {b}list x", "GET b", "EVAL return(redis.call('get',KEYS[1])) 1 b"];
    cluster[0].connect().ok("SET b v");
    cluster[2].signal("STOP");
    let (answers, answered) = std::sync::mpsc::channel();
    for line in lines {
        let (mut client, answers) = (cluster[0].connect(), answers.clone());
        std::thread::spawn(move || answers.send(client.ask(line)));
        let name = line.split(' ').next().unwrap().to_lowercase();
        eventually("the command has run", || cluster[0].ask("CLIENT LIST").contains(&format!("cmd={name} ")));
    }
    assert_eq!(answered.recv_timeout(Duration::from_millis(300)).ok(), None, "a reply has left");
    cluster[2].signal("CONT");
    let mut replies = lines.map(|_| answered.recv_timeout(PATIENCE).unwrap());
    replies.sort();
    assert_eq!(replies, ["1", "[{b}list, x]", "v", "v"]);
}

#[test]
fn nothing_else_shows_a_write_before_it_is_confirmed() {
    let cluster = synchronous(2, 4, "");
    let (mut watcher, mut writer) = (cluster[0].connect(), cluster[0].connect());
    ["WATCH b", "MULTI"].into_iter().for_each(|line| watcher.ok(line));
    cluster[2].signal("STOP");
    writer.send("SET b v");
    eventually("the write has run", || cluster[0].ask("CLIENT LIST").contains("cmd=set "));
    let (answers, answered) = std::sync::mpsc::channel();
    let others = ["CLUSTER GETKEYSINSLOT 3300 1", "FUNCTION LIST"].map(|line| (cluster[0].connect(), line));
    for (mut client, line) in others.into_iter().chain([(watcher, "EXEC")]) {
        let answers = answers.clone();
        std::thread::spawn(move || answers.send(client.ask(line)));
    }
    assert_eq!(answered.recv_timeout(Duration::from_millis(300)).ok(), None, "a reply has left");
    cluster[2].signal("CONT");
    let mut replies = [(); 3].map(|()| answered.recv_timeout(PATIENCE).unwrap());
    replies.sort();
    assert_eq!(replies, ["(nil)", "[]", "[b]"]);
}

#[test]
fn a_worker_that_waits_while_its_shard_loses_and_regains_a_replica_gets_the_next_job() {
    let mut cluster = synchronous(2, 4, "");
    let mut worker = cluster[0].connect();
    worker.send("BLPOP b 0");
    eventually_equal("the worker waits", || cluster[0].connect().info("blocked_clients"), "1");
    cluster[2].kill();
    await_in_sync(&cluster[..1], 1);
    cluster[2].restart();
    eventually_equal("writes resume", || cluster[0].ask("RPUSH b job"), "1");
    assert_eq!(worker.receive(), "[b, job]");
}

#[test]
fn a_primary_whose_disk_fails_says_so_instead_of_holding_replies() {
    let cluster = synchronous(2, 4, "");
    cluster[0].connect().ok("SET b v");
    std::fs::write(cluster[0].path("appendonlydir"), "not a folder").unwrap();
    cluster[0].ask("CONFIG SET appendonly yes");
    let problem = || cluster[0].connect().field("CLUSTER INFO", "cluster_durability_problem");
    eventually("the primary says why", || problem().contains("cannot be written"));
    assert_eq!(cluster[0].ask("GET b"), format!("CLUSTERDOWN The cluster is down: {}", problem()));
    cluster[0].connect().ok("CONFIG SET appendonly no");
    assert_eq!(cluster[0].ask("GET b"), "v");
}

#[test]
fn a_primary_that_has_been_replaced_shows_nothing_stale() {
    let cluster = synchronous(1, 3, "");
    let mut client = cluster[0].connect();
    client.ok("SET b older");
    cluster.shorten_timeout();
    cluster[0].signal("STOP");
    eventually("a replica takes writes", || cluster[1..].iter().any(|node| node.ask("SET b newer") == "OK"));
    client.send("GET b");
    cluster[0].signal("CONT");
    let answer = client.receive();
    assert!(["(closed)", "MOVED", "CLUSTERDOWN"].iter().any(|start| answer.starts_with(start)), "{answer}");
}

#[test]
fn no_write_is_lost_through_kills_switchovers_and_a_migration() {
    let mut cluster = synchronous(2, 4, ON_DISK);
    let writer = Writer::start(&cluster);
    for (old, new) in [(0, 2), (2, 0)] {
        cluster[old].kill();
        eventually_equal("the last copy takes writes", || cluster[new].ask("SET b v"), "OK");
        cluster[old].restart();
        await_following(&cluster[old], &cluster[new]);
        await_in_sync(&cluster, 2);
        writer.await_round();
    }
    migrate(&cluster[0], &cluster[1], "0 4000");
    cluster[3].connect().ok("CLUSTER FAILOVER");
    await_following(&cluster[1], &cluster[3]);
    writer.finish();
    assert_eq!(cluster[3].ask("GET b"), "v");
}

#[test]
fn the_last_copy_without_a_disk_serves_reads_and_refuses_writes() {
    let mut cluster = synchronous(2, 4, "");
    cluster[0].connect().ok("SET b v");
    cluster[2].kill();
    await_in_sync(&cluster[..1], 1);
    assert!(cluster[0].ask("SET b w").starts_with("NOREPLICAS No replica is in sync"));
    eventually_equal("reads go on", || cluster[0].ask("GET b"), "v");
    cluster[2].restart();
    eventually_equal("writes resume", || cluster[0].ask("SET b w"), "OK");
}

#[test]
fn a_cluster_that_is_killed_as_a_whole_goes_on_from_its_disks() {
    let mut cluster = synchronous(2, 4, ON_DISK);
    cluster.fill(500);
    cluster.iter().for_each(|node| node.signal("STOP"));
    cluster.iter_mut().for_each(Server::kill);
    cluster.iter_mut().for_each(Server::restart);
    cluster.await_agreement();
    cluster.assert_filled(500);
}

#[test]
fn a_shard_that_has_lost_its_last_copy_in_sync_refuses_until_a_takeover() {
    let mut cluster = synchronous(2, 4, ON_DISK);
    cluster[0].connect().ok("SET b older");
    cluster[2].kill();
    eventually_equal("the last copy takes writes", || cluster[0].ask("SET b newer"), "OK");
    cluster[0].kill();
    std::fs::remove_dir_all(cluster[0].path("appendonlydir")).unwrap();
    [0, 2].into_iter().for_each(|node| cluster[node].restart());
    eventually("the primary says why", || cluster[0].ask("GET b").contains("has lost acknowledged writes"));
    eventually("the replica knows", || {
        cluster[2].connect().field("CLUSTER INFO", "cluster_in_sync") == id(&cluster[0])
    });
    assert!(cluster[2].ask("CLUSTER FAILOVER FORCE").contains("not in sync"));
    cluster[2].connect().ok("CLUSTER FAILOVER TAKEOVER");
    eventually_equal("the replica serves what it has", || cluster[2].ask("GET b"), "older");
}

#[test]
fn of_two_nodes_one_goes_on_when_it_is_told_that_the_other_is_gone() {
    for (victim, survivor) in [(0, 1), (1, 0)] {
        let mut cluster = synchronous(1, 2, ON_DISK);
        cluster[0].connect().ok("SET b v");
        let order = if victim == 0 { "FAILOVER TAKEOVER".into() } else { format!("FORGET {}", id(&cluster[1])) };
        cluster[victim].kill();
        cluster[survivor].connect().ok(&format!("CLUSTER {order}"));
        await_leading(&cluster[survivor]);
        eventually_equal("it takes writes", || cluster[survivor].ask("SET c w"), "OK");
        assert_eq!(cluster[survivor].ask("GET b"), "v");
    }
}

#[test]
fn it_can_be_switched_on_in_a_running_cluster() {
    let cluster = Cluster::new(2, 1);
    cluster.fill(100);
    cluster.iter().for_each(|node| node.connect().ok("CONFIG SET durability sync"));
    await_in_sync(&cluster, 2);
    cluster.assert_filled(100);
    cluster.iter().for_each(|node| node.connect().ok("CONFIG SET durability async"));
    cluster[2].signal("STOP");
    cluster[0].connect().ok("SET b v");
}

#[test]
fn what_would_break_the_guarantee_is_refused() {
    assert!(Server::node("").ask("CONFIG SET durability sync").contains("needs cluster-enabled yes"));
    let cluster = synchronous(2, 2, ON_DISK);
    for line in [format!("SETSLOT 1 MIGRATING {}", id(&cluster[1])), "DELSLOTS 1".into()] {
        assert!(cluster[0].ask(&format!("CLUSTER {line}")).contains("only by CLUSTER MIGRATESLOTS"));
    }
    let stranger = lone(Program::Valkey, "");
    stranger.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", cluster[0].port()));
    eventually("a mixed cluster refuses", || cluster[0].ask("GET b").contains("to be a Slotwise node"));
    assert_eq!(cluster[0].connect().field("CLUSTER INFO", "cluster_rules"), "redis");
}
