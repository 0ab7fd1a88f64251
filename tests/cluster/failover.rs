//! Primaries that die, stop, restart or step down. With three shards, node 3 follows node 0.

use slotwise_tests::cluster::{Cluster, await_leading, id};
use slotwise_tests::{Program, Server, await_following, eventually, eventually_equal};

use crate::writer::Writer;

#[test]
fn a_killed_primary_is_replaced_and_returns_as_a_replica() {
    let mut cluster = Cluster::new(3, 1);
    cluster.fill(1000);
    cluster.shorten_timeout();
    let before = id(&cluster[0]);
    cluster[0].kill();
    await_leading(&cluster[3]);
    eventually_equal("the new primary takes writes", || cluster[3].ask("SET b newer"), "OK");

    cluster[0].restart();
    await_following(&cluster[0], &cluster[3]);
    cluster.await_agreement();
    cluster.assert_filled(1000);
    let mut returned = cluster[0].connect();
    returned.ok("READONLY");
    assert_eq!((returned.ask("GET b"), id(&cluster[0])), ("newer".into(), before));
}

#[test]
fn a_counter_never_goes_back_during_manual_failovers() {
    let cluster = Cluster::new(3, 1);
    let writer = Writer::start(&cluster);
    for (replica, primary) in [(3, 0), (0, 3)].repeat(3) {
        cluster.switch_over(primary, replica);
        writer.await_round();
    }
    assert_eq!(writer.finish(), 0);
    assert_eq!(cluster[3].connect().info("sync_full"), "0", "a demoted primary goes on from where it is");
}

#[test]
fn sigterm_hands_over_before_the_primary_exits() {
    for shards in [1, 3] {
        let mut cluster = Cluster::new(shards, 1);
        let writer = Writer::start(&cluster);
        cluster[0].signal("TERM");
        assert!(cluster[0].wait_for_exit().success());
        assert_eq!(cluster[shards].connect().info("role"), "master");
        writer.finish();
    }
}

#[test]
fn sigterm_waits_for_a_replica_that_is_about_to_be_fit() {
    let mut cluster = Cluster::of(&[Program::Slotwise; 2], 1, "--shutdown-timeout 300");
    cluster[1].connect().ok("CONFIG SET cluster-replica-no-failover yes");
    eventually("the primary knows", || cluster[0].ask("CLUSTER NODES").contains("nofailover"));
    cluster[0].signal("TERM");
    eventually("the primary looks for a successor", || cluster[0].log().contains("Handing over"));
    cluster[1].connect().ok("CONFIG SET cluster-replica-no-failover no");
    assert!(cluster[0].wait_for_exit().success());
    assert_eq!(cluster[1].connect().info("role"), "master");
}

#[test]
fn shutdown_failover_hands_over_to_a_replica_that_never_stands_unasked() {
    let mut cluster =
        Cluster::of(&[Program::Slotwise; 2], 1, "--shutdown-timeout 300 --cluster-replica-no-failover yes");
    cluster[0].connect().send("SHUTDOWN FAILOVER");
    assert!(cluster[0].wait_for_exit().success());
    assert_eq!(cluster[1].connect().info("role"), "master");
}

#[test]
fn a_primary_that_restarts_empty_does_not_wipe_its_shard() {
    for shards in [1, 3] {
        let mut cluster = Cluster::of(&vec![Program::Slotwise; shards * 3], shards, "--cluster-node-timeout 600000");
        cluster[0].connect().ok("SET b kept");
        cluster.fill(1000);
        cluster[0].restart();
        eventually("the restarted node redirects", || {
            let answer = cluster[0].ask("GET b");
            assert!(
                ["CLUSTERDOWN", "LOADING", "MOVED"].iter().any(|code| answer.starts_with(code)),
                "it answered {answer}"
            );
            answer.starts_with("MOVED")
        });
        cluster.await_agreement();
        cluster.assert_filled(1000);
        let successor = cluster.iter().skip(shards).find(|node| node.connect().info("role") == "master").unwrap();
        await_following(&cluster[0], successor);
        assert_eq!(cluster[0].ask("DBSIZE"), successor.ask("DBSIZE"));
    }
}

#[test]
fn a_new_node_at_the_primarys_address_is_not_followed_and_joins_as_a_replica() {
    let mut cluster = Cluster::new(3, 1);
    cluster.fill(1000);
    cluster.shorten_timeout();
    let old = id(&cluster[0]);
    cluster[0].kill();
    std::fs::remove_file(cluster[0].path("nodes.conf")).unwrap();
    cluster[0].restart();
    await_leading(&cluster[3]);

    let successor = id(&cluster[3]);
    cluster[3].connect().ok(&format!("CLUSTER FORGET {old}"));
    cluster[3].connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", cluster[0].port()));
    eventually_equal("it can follow", || cluster[0].ask(&format!("CLUSTER REPLICATE {successor}")), "OK");
    await_following(&cluster[0], &cluster[3]);
    cluster.await_agreement();
    cluster.assert_filled(1000);
}

#[test]
fn a_cluster_that_restarts_as_a_whole_on_new_ports_keeps_its_ids_and_keys() {
    let mut old = Cluster::new(3, 1);
    old.fill(1000);
    let ids: Vec<_> = old.iter().map(id).collect();
    // Replicas first, or a heartbeat in between would put one ahead of its primary.
    old.iter().rev().for_each(|node| node.connect().ok("SAVE"));
    // All at once, or the last to go would replace the first.
    old.iter().for_each(|node| node.signal("STOP"));
    old.iter_mut().for_each(|node| node.kill());
    let moved = old.iter().map(|old| {
        let mut node = Server::prepare(Program::Slotwise, "--cluster-enabled yes");
        ["nodes.conf", "dump.rdb"].iter().for_each(|name| _ = std::fs::copy(old.path(name), node.path(name)).unwrap());
        node.restart();
        node
    });
    let cluster = Cluster(moved.collect());
    cluster[1..].iter().for_each(|node| cluster[0].connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", node.port())));
    cluster.await_agreement();
    (0..3).for_each(|shard| await_following(&cluster[shard + 3], &cluster[shard]));
    assert_eq!(cluster.iter().map(id).collect::<Vec<_>>(), ids);
    cluster.assert_filled(1000);
}

#[test]
fn force_and_takeover_replace_a_frozen_primary() {
    for (shards, mode) in [(3, "FORCE"), (1, "TAKEOVER")] {
        let cluster = Cluster::new(shards, 1);
        cluster[0].signal("STOP");
        cluster[shards].connect().ok(&format!("CLUSTER FAILOVER {mode}"));
        await_leading(&cluster[shards]);
        cluster[0].signal("CONT");
        await_following(&cluster[0], &cluster[shards]);
    }
}

#[test]
fn an_old_primary_that_returns_with_an_equal_epoch_becomes_a_replica() {
    let mut cluster = Cluster::new(3, 1);
    // Both ways round, since a clash of epochs is otherwise settled by the order of the ids.
    for (old, new) in [(0, 3), (3, 0)] {
        ["SET b older", "SAVE"].iter().for_each(|line| cluster[old].connect().ok(line));
        cluster.await_replication();
        cluster[old].kill();
        await_leading(&cluster[new]);
        eventually_equal("the new primary takes writes", || cluster[new].ask("SET b newer"), "OK");

        let epoch = cluster[new].connect().field("CLUSTER INFO", "cluster_my_epoch");
        let with_that_epoch = |line: &str| {
            let mut fields: Vec<_> = line.split(' ').collect();
            match fields[..] {
                ["vars", ..] => fields[2] = &epoch,
                [_, _, flags, ..] if flags.contains("myself") => fields[6] = &epoch,
                _ => {}
            }
            fields.join(" ") + "\n"
        };
        let path = cluster[old].path("nodes.conf");
        let text: String = std::fs::read_to_string(&path).unwrap().lines().map(with_that_epoch).collect();
        std::fs::write(&path, text).unwrap();
        cluster[old].restart();
        await_following(&cluster[old], &cluster[new]);
        cluster.await_agreement();
        assert_eq!(cluster[new].ask("GET b"), "newer");
    }
}
