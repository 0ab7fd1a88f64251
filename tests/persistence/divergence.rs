//! A replica that cannot apply a write, or cannot take a snapshot, says so and does no harm.

use std::fs;

use slotwise_tests::Program::{Redis8, Slotwise};
use slotwise_tests::cluster::Cluster;
use slotwise_tests::{Server, await_link, eventually, eventually_equal, replica_of};

use crate::reports::{await_info, await_log, number, syncs};

const REFUSAL: &str = "ERR this copy has diverged from its primary, since its command 'ARSET' failed here";

#[test]
fn a_replica_that_could_not_apply_a_write_is_not_counted_or_promoted() {
    for writes in [&["ARSET odd 0 a"][..], &["MULTI", "SET a 1", "ARSET odd 0 a", "SET b 1", "EXEC"]] {
        let primary = Server::start(Redis8, "");
        let replica = replica_of(Slotwise, &primary, "");
        let mut client = primary.connect();
        assert_eq!(["SET early 1", "WAIT 1 0"].map(|line| client.ask(line)), ["OK", "1"]);
        for line in writes {
            client.ask(line);
        }
        await_log(&replica, r#"key "odd": its type is "array""#);
        assert_eq!(client.ask("WAIT 1 300"), "0");
        let facts = ["master_link_status", "replica_diverged", "slave_priority"];
        assert_eq!(facts.map(|name| replica.connect().info(name)), ["down", "1", "0"]);
        assert!(replica.ask("REPLICAOF NO ONE").starts_with(REFUSAL));
        assert_eq!(replica.ask("MGET early b"), "[1, (nil)]");

        assert_eq!(client.ask("DEL odd"), "1");
        await_link(&replica);
        assert_eq!(facts.map(|name| replica.connect().info(name)), ["up", "0", "100"]);
        assert_eq!(replica.ask("DBSIZE"), client.ask("DBSIZE"));
        replica.connect().ok("REPLICAOF NO ONE");
    }
}

#[test]
fn a_cluster_does_not_fail_over_to_it_unless_it_is_told_that_it_may() {
    let settings = "--cluster-node-timeout 1500 --cluster-replica-validity-factor 0";
    let mut cluster = Cluster::of(&[Redis8, Slotwise, Slotwise, Slotwise], 3, settings);
    assert_eq!(cluster[0].ask("ARSET b 0 a"), "1");
    await_info(&cluster[3], "replica_diverged", "1");
    let lost = format!("{}@", cluster[0].address());
    cluster[0].kill();
    let replica = &cluster[3];
    let is_failed = |line: &str| line.contains(&lost) && line.contains("master,fail ");
    eventually("the primary is known to be gone", || replica.ask("CLUSTER NODES").lines().any(is_failed));
    let pings = || replica.connect().field("CLUSTER INFO", "cluster_stats_messages_ping_sent").parse::<u64>().unwrap();
    let before = pings();
    eventually("it has had time to stand", || pings() > before + 10);
    for mode in ["FORCE", "TAKEOVER"] {
        assert!(replica.ask(&format!("CLUSTER FAILOVER {mode}")).starts_with(REFUSAL));
    }
    replica.connect().ok("CONFIG SET replica-promote-diverged yes");
    replica.connect().ok("CLUSTER FAILOVER TAKEOVER");
    await_info(replica, "role", "master");
}

#[test]
fn a_sync_that_keeps_failing_backs_off_and_says_why() {
    let primary = Server::start(Redis8, "");
    assert_eq!(primary.ask("ARSET odd 0 a"), "1");
    let replica = Server::node(&format!("--replicaof 127.0.0.1 {}", primary.port()));
    for delay in ["1s", "2s", "4s"] {
        await_log(&replica, &format!("The full sync failed, and the next is in {delay}: "));
    }
    assert!(replica.connect().info("master_link_down_reason").contains(r#"its type is "array""#));
}

/// Root may write to any folder, but not to one that is gone.
#[test]
fn a_replica_that_cannot_write_to_its_folder_syncs_by_way_of_memory() {
    let mut primary = Server::node("");
    primary.connect().ok("SET old 1");
    let mut replica = Server::prepare(Slotwise, &format!("--dir gone --replicaof 127.0.0.1 {}", primary.port()));
    fs::create_dir(replica.path("gone")).unwrap();
    replica.restart();
    await_link(&replica);
    fs::remove_dir(replica.path("gone")).unwrap();
    primary.restart();
    await_log(&replica, "with repl-diskless-load swapdb it need not be");
    assert_eq!(replica.ask("GET old"), "1");

    for (setting, key) in [("swapdb", "first"), ("flush-before-load", "second")] {
        replica.connect().ok(&format!("CONFIG SET repl-diskless-load {setting}"));
        primary.restart();
        primary.connect().ok(&format!("SET {key} 1"));
        eventually_equal("the new data", || replica.ask("KEYS *"), format!("[{key}]"));
        assert_eq!((syncs(&primary), number(&primary, "connected_slaves")), ((1, 0), 1));
    }
}
