//! Full and partial syncs, and snapshots on disk.

use slotwise_tests::{Program, Server, eventually_equal, follow};

#[test]
fn either_side_may_be_a_real_server() {
    let pairs = Program::PEERS.into_iter().flat_map(|peer| [(peer, Program::Slotwise), (Program::Slotwise, peer)]);
    for (leader, follower) in pairs.chain([(Program::Slotwise, Program::Slotwise)]) {
        let (primary, replica) = (Server::start(leader, ""), Server::start(follower, ""));
        let mut client = primary.connect();
        client.ok("DEBUG POPULATE 5000");
        follow(&replica, &primary);
        client.ok("SET later 1 EX 1000");
        assert_eq!(client.ask("WAIT 1 0"), "1", "{leader:?} to {follower:?}");
        assert_eq!(replica.ask("DBSIZE"), "5001");
        assert_eq!(replica.ask("PEXPIRETIME later"), client.ask("PEXPIRETIME later"));
        assert!(replica.ask("SET a 1").starts_with("READONLY"));
    }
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

#[test]
fn a_replica_logs_in_with_masterauth() {
    let (primary, replica) = (Server::node("--requirepass secret"), Server::node("--masterauth secret"));
    follow(&replica, &primary);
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
        std::fs::copy(node.path("dump.rdb"), peer.path("dump.rdb")).unwrap();
        peer.restart();
        let mut client = peer.connect();
        assert_eq!(client.ask("GET key:999"), "value:999");
        client.ok("SELECT 3");
        assert_eq!(client.ask("PEXPIRETIME timed"), "99999999999999");
    }
}

#[test]
fn a_damaged_snapshot_stops_the_start_and_is_left_alone() {
    let mut node = Server::node("");
    ["DEBUG POPULATE 100", "SAVE"].into_iter().for_each(|line| node.connect().ok(line));
    let mut file = std::fs::read(node.path("dump.rdb")).unwrap();
    file.truncate(file.len() / 2);
    std::fs::write(node.path("dump.rdb"), &file).unwrap();
    node.spawn();
    assert!(!node.wait_for_exit().success());
    assert!(node.log().contains("dump.rdb") && node.log().contains("ends too early"), "{}", node.log());
    assert_eq!(std::fs::read(node.path("dump.rdb")).unwrap(), file);
}
