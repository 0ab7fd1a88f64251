//! Failover among Slotwise nodes: quick when a process has ended, and in clusters of any size.

use std::time::Duration;

use slotwise_tests::Program::Slotwise;
use slotwise_tests::cluster::{Cluster, await_leading, id, state};
use slotwise_tests::{Server, await_following, eventually, eventually_equal};

/// No test waits this out.
pub const ENDLESS_TIMEOUT: &str = "--cluster-node-timeout 600000";

fn await_voters(nodes: &[Server], count: usize) {
    for node in nodes {
        eventually_equal("the voters", || node.connect().field("CLUSTER INFO", "cluster_voters"), count.to_string());
    }
}

fn leads(node: &Server) -> bool {
    node.connect().info("role") == "master"
}

#[test]
fn a_killed_primary_is_replaced_without_waiting_for_the_timeout_even_with_one_shard() {
    for (shards, nodes) in [(1, 3), (2, 4), (3, 6)] {
        let mut cluster = Cluster::of(&vec![Slotwise; nodes], shards, ENDLESS_TIMEOUT);
        cluster.fill(100);
        cluster[0].kill();
        eventually("a replica leads", || cluster[shards..].iter().any(leads));
        cluster[0].restart();
        cluster.await_agreement();
        assert_eq!(cluster.iter().filter(|node| leads(node)).count(), shards);
        cluster.assert_filled(100);
    }
}

#[test]
fn a_busy_or_paused_primary_is_not_replaced() {
    let cluster = Cluster::of(&[Slotwise; 3], 1, ENDLESS_TIMEOUT);
    cluster[0].connect().ok("DEBUG SLEEP 1");
    cluster[0].signal("STOP");
    std::thread::sleep(Duration::from_secs(1));
    cluster[0].signal("CONT");
    cluster.await_agreement();
    assert!(leads(&cluster[0]) && cluster.iter().all(|node| !node.log().contains("as failing")));
}

#[test]
fn a_minority_promotes_nobody_until_it_is_a_majority() {
    let mut cluster = Cluster::new(1, 2);
    cluster.shorten_timeout();
    cluster[2].signal("STOP");
    cluster[0].kill();
    eventually_equal("the minority notices", || state(&cluster[1]), "fail");
    assert!(!leads(&cluster[1]));
    cluster[2].signal("CONT");
    eventually("a replica leads", || cluster[1..].iter().any(leads));
    let (winner, loser) = if leads(&cluster[1]) { (1, 2) } else { (2, 1) };
    await_following(&cluster[loser], &cluster[winner]);
}

#[test]
fn voters_that_are_gone_for_good_stop_counting_when_they_are_forgotten() {
    let mut cluster = Cluster::new(1, 4);
    await_voters(&cluster, 5);
    let gone = cluster.split_off(2);
    let ids: Vec<_> = gone.iter().map(id).collect();
    drop(gone);
    ids.iter().for_each(|id| cluster[0].connect().ok(&format!("CLUSTER FORGET {id}")));
    await_voters(&cluster, 2);
    cluster[1].connect().ok("CLUSTER FAILOVER");
    await_leading(&cluster[1]);
}
