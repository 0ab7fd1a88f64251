//! Clusters shared with real Redis and Valkey, which check our side of the bus.

use slotwise_tests::Program::{self, Slotwise};
use slotwise_tests::cluster::Cluster;
use slotwise_tests::{await_following, eventually_equal};

use crate::writer::Writer;

fn gossips_votes_and_fails_over_with(peer: Program) {
    let settings = "--cluster-node-timeout 3000 --cluster-announce-hostname node.example";
    let mut cluster = Cluster::of(&[peer, Slotwise, peer, Slotwise, peer, Slotwise], 3, settings);
    cluster.fill(1000);

    for (speaker, listener) in [(0, 1), (1, 0)] {
        let mut subscriber = cluster[listener].connect();
        subscriber.ask("SUBSCRIBE news");
        cluster[speaker].ask("PUBLISH news hello");
        assert_eq!(subscriber.receive(), "[message, news, hello]");
    }

    // Theirs to ours, and ours to theirs.
    let writer = Writer::start(&cluster);
    for (replica, primary) in [(5, 2), (4, 1)] {
        cluster.switch_over(primary, replica);
        cluster.await_agreement();
    }
    writer.finish();

    // The verdict and the election each need one of ours and one of theirs.
    cluster.crash_and_rejoin(0, 3);
    cluster.assert_filled(1000);

    for node in cluster.iter() {
        eventually_equal("host names are known", || node.ask("CLUSTER NODES").matches(",node.example").count(), 6);
        let log = node.log().to_lowercase();
        assert!(!["unknown", "invalid", "bad packet"].iter().any(|complaint| log.contains(complaint)), "{log}");
    }
}

#[test]
fn gossips_votes_and_fails_over_with_redis() {
    gossips_votes_and_fails_over_with(Program::Redis);
}

#[test]
fn gossips_votes_and_fails_over_with_redis_8() {
    gossips_votes_and_fails_over_with(Program::Redis8);
}

#[test]
fn gossips_votes_and_fails_over_with_valkey() {
    gossips_votes_and_fails_over_with(Program::Valkey);
}

#[test]
fn a_primary_that_restarts_empty_yields_to_a_replica_of_another_make() {
    for peer in Program::PEERS {
        let mut cluster = Cluster::of(&[Slotwise, peer], 1, "--cluster-node-timeout 2000");
        cluster.fill(100);
        cluster[0].restart();
        await_following(&cluster[0], &cluster[1]);
        cluster.await_agreement();
        cluster.assert_filled(100);
    }
}

#[test]
fn a_replica_follows_valkey_when_it_flushes_a_slot() {
    let cluster = Cluster::of(&[Program::Valkey, Slotwise], 1, "");
    ["SET b 1", "SET c 1", "CLUSTER FLUSHSLOT 3300"].iter().for_each(|line| cluster[0].connect().ok(line));
    cluster.await_replication();
    assert_eq!(cluster[1].ask("KEYS *"), "[c]");
}
