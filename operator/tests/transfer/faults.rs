//! Imports during which connections break, nodes fail over and slots move.

use slotwise_tests::Program::{Redis, Slotwise, Valkey};
use slotwise_tests::cluster::{Cluster, await_leading, id};
use slotwise_tests::{Server, eventually};

use crate::data::{assert_same, contents};
use crate::load::Load;
use crate::tool::import;

#[test]
fn a_source_is_resumed_after_a_broken_link_and_copied_again_after_a_restart() {
    let (mut pool, target) = ([(); 2].map(|()| Server::start(Redis, "")), Cluster::new(2, 0));
    pool[1].connect().ok("MSET saved 1 changed 1");
    pool[1].connect().ok("SAVE");
    pool[1].connect().ok("MSET changed 2 unsaved 2");
    let (load, mut tool) = (Load::start(pool[0].connect().0), import(&pool, &target[0], &[]));
    assert_eq!(pool[0].ask("CLIENT KILL TYPE replica"), "1");
    tool.await_saying("again, with nothing missed");
    pool[1].restart();
    tool.await_saying("copying it again");
    load.finish();
    tool.cut_over();
    assert_eq!(pool[0].connect().info("sync_full"), "1");
    assert_same(&contents(&target), &contents(&pool));
}

#[test]
fn a_source_cluster_is_followed_through_a_failover_and_a_reshard() {
    let (source, target) = (Cluster::of(&[Redis; 3], 2, ""), Cluster::new(3, 0));
    source.fill(500);
    let (load, mut tool) = (Load::start(source.client()), import(&source[..1], &target[0], &[]));
    source.switch_over(0, 2);
    source.await_agreement();
    load.await_more();

    let mut reshard = Redis.cli();
    reshard.args(["--cluster", "reshard", &source[1].address(), "--cluster-slots", "100", "--cluster-yes"]);
    reshard.args(["--cluster-from", &id(&source[2]), "--cluster-to", &id(&source[1])]);
    assert!(reshard.output().unwrap().status.success());
    tool.await_saying("everything will be copied again");
    load.finish();
    tool.cut_over();
    assert_same(&contents(&target), &contents(&source));
}

#[test]
fn slots_may_move_and_a_primary_step_down_at_the_target_without_a_new_copy() {
    let (source, target) = ([Server::start(Redis, "")], Cluster::of(&[Slotwise; 3], 2, ""));
    let (load, mut tool) = (Load::start(source[0].connect().0), import(&source, &target[0], &[]));
    target[0].connect().ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 0 3999 NODE {}", id(&target[1])));
    eventually("the slots have moved", || target[1].ask("GET b") == "(nil)");
    load.await_more();
    target.switch_over(0, 2);
    load.finish();
    tool.cut_over();
    assert_eq!(source[0].connect().info("sync_full"), "1", "{}", tool.said());
    assert_same(&contents(&target), &contents(&source));
}

#[test]
fn writes_follow_a_slot_that_the_target_moves_key_by_key() {
    let (source, target) = ([Server::start(Redis, "")], Cluster::of(&[Valkey; 2], 2, ""));
    let mut client = source[0].connect();
    client.ok("MSET {b}moved 1 {b}staying 1");
    let mut tool = import(&source, &target[0], &[]);
    let (mut giver, mut taker) = (target[0].connect(), target[1].connect());
    taker.ok(&format!("CLUSTER SETSLOT 3300 IMPORTING {}", id(&target[0])));
    giver.ok(&format!("CLUSTER SETSLOT 3300 MIGRATING {}", id(&target[1])));
    giver.ok(&format!("MIGRATE 127.0.0.1 {} {{b}}moved 0 60000", target[1].port()));
    assert_eq!(["INCR {b}moved", "INCR {b}new", "INCR {b}staying"].map(|line| client.ask(line)), ["2", "1", "2"]);
    tool.cut_over();
    assert_eq!(giver.ask("GET {b}staying"), "2");
    let replies = ["ASKING", "MGET {b}moved {b}new"].map(|line| taker.ask(line));
    assert_eq!(replies, ["OK", "[2, 1]"]);
}

#[test]
fn writes_that_a_failover_at_the_target_loses_are_made_good() {
    for is_killed in [true, false] {
        let (source, mut target) = ([Server::start(Redis, "")], Cluster::of(&[Slotwise; 2], 1, ""));
        let mut client = source[0].connect();
        client.ok("SET deleted 1");
        let (load, mut tool) = (Load::start(source[0].connect().0), import(&source, &target[0], &[]));
        target.await_replication();

        // From here on the replica is cut off, while the primary goes on acknowledging.
        target[1].connect().ok("CONFIG SET masteruser nobody masterauth wrong");
        assert_eq!(target[0].ask("CLIENT KILL TYPE replica"), "1");
        assert_eq!(client.ask("DEL deleted"), "1");
        eventually("the deletion has arrived", || target[0].ask("EXISTS deleted") == "0");
        if is_killed {
            target[0].kill();
        }
        target[1].connect().ok("CLUSTER FAILOVER TAKEOVER");
        await_leading(&target[1]);
        tool.await_saying("everything will be copied again");
        load.finish();
        tool.cut_over();
        assert_same(&contents(&target), &contents(&source));
    }
}
