//! Going on from where a replica stands.

use slotwise_tests::{Program, Server, eventually, eventually_equal, follow, replica_of};

use crate::files::{await_rewrite, stop};
use crate::reports::{number, syncs};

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

#[test]
fn a_broken_link_and_a_promotion_need_no_new_snapshot() {
    // Whatever the old primary logged after the promotion, even a ping, would cost it a full sync.
    let (first, second) = (Server::node("--repl-ping-replica-period 3600"), Server::node(""));
    follow(&second, &first);
    let mut client = first.connect();
    assert_eq!(client.ask("CLIENT KILL TYPE replica"), "1");
    client.ok("SET missed 1");
    eventually_equal("the missed write", || second.ask("GET missed"), "1");
    assert_eq!([client.info("sync_full"), client.info("sync_partial_ok")], ["1", "1"]);

    let mut promoted = second.connect();
    promoted.ok("REPLICAOF NO ONE");
    promoted.ok("SET after 1");
    follow(&first, &second);
    eventually_equal("the old primary", || first.ask("MGET missed after"), "[1, 1]");
    assert_eq!([promoted.info("sync_full"), promoted.info("sync_partial_ok")], ["0", "1"]);
}
