//! `FAILOVER` between standalone servers.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use slotwise_tests::Program::{Redis, Slotwise, Valkey};
use slotwise_tests::{Server, await_link, eventually, eventually_equal, follow};

use crate::pending::Pending;
use crate::reports::{await_info, await_log, syncs};

fn pair() -> (Server, Server) {
    let (primary, replica) = (Server::node(""), Server::node(""));
    follow(&replica, &primary);
    let mut client = primary.connect();
    client.ok("SET first 1");
    assert_eq!(client.ask("WAIT 1 0"), "1");
    (primary, replica)
}

fn roles(servers: [&Server; 2]) -> [String; 2] {
    servers.map(|server| server.connect().info("role"))
}

#[test]
fn it_loses_no_write_and_needs_no_snapshot() {
    for (leader, follower) in
        [(Slotwise, Slotwise), (Slotwise, Redis), (Redis, Slotwise), (Slotwise, Valkey), (Valkey, Slotwise)]
    {
        let (old, new, bystander) = (Server::start(leader, ""), Server::start(follower, ""), Server::node(""));
        [&new, &bystander].into_iter().for_each(|replica| follow(replica, &old));
        eventually("the replicas are online", || old.ask("INFO replication").matches("state=online").count() == 2);
        let (mut client, acknowledged) = (old.connect(), AtomicU64::new(0));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while let Ok(count) = client.ask("INCR counter").parse() {
                    acknowledged.store(count, SeqCst);
                }
            });
            eventually("the writer has begun", || acknowledged.load(SeqCst) > 0);
            old.connect().ok(&format!("FAILOVER TO 127.0.0.1 {}", new.port()));
        });
        await_link(&old);
        assert_eq!(roles([&old, &new]), ["slave", "master"]);
        let count = new.ask("INCR counter");
        assert_eq!(count, (acknowledged.load(SeqCst) + 1).to_string(), "{leader:?} to {follower:?}");
        eventually_equal("the other replica", || bystander.ask("GET counter"), count);
        assert_eq!((syncs(&new), syncs(&old).0), ((0, 1), 2), "{leader:?} to {follower:?}");
    }
}

#[test]
fn it_gives_up_on_a_replica_that_lags_and_lets_the_writes_go_on() {
    let (primary, replica) = pair();
    replica.signal("STOP");
    let mut client = primary.connect();
    ["SET a 1", "FAILOVER TIMEOUT 50", "SET a 2", "FAILOVER"].into_iter().for_each(|line| client.ok(line));
    await_log(&primary, "Replica never caught up before timeout");
    let write = Pending::send(&primary, "SET a 3");
    await_info(&primary, "blocked_clients", "1");
    assert_eq!([client.info("master_failover_state"), client.ask("GET a")], ["waiting-for-sync", "2"]);
    assert_eq!(client.ask("REPLICAOF NO ONE"), "ERR REPLICAOF not allowed while failing over.");
    client.ok("FAILOVER ABORT");
    assert_eq!(write.answer(), "+OK");
}

#[test]
fn force_goes_on_at_the_timeout() {
    let (primary, replica) = pair();
    replica.signal("STOP");
    let popper = Pending::send(&primary, "BLPOP list 0");
    await_info(&primary, "blocked_clients", "1");
    primary.connect().ok(&format!("FAILOVER TO 127.0.0.1 {} TIMEOUT 50 FORCE", replica.port()));
    await_info(&primary, "master_failover_state", "failover-in-progress");
    let write = Pending::send(&primary, "SET a 1");
    await_info(&primary, "blocked_clients", "2");
    replica.signal("CONT");
    assert!(popper.answer().starts_with("-UNBLOCKED"));
    // If the successor lacked some of the log, the write may meet the full sync.
    let refusal = write.answer();
    assert!(refusal.starts_with("-READONLY") || refusal.starts_with("-LOADING"), "{refusal}");
    await_link(&primary);
    assert_eq!(roles([&primary, &replica]), ["slave", "master"]);
}

#[test]
fn a_replica_that_refuses_leaves_the_primary_in_place() {
    let (primary, replica) = pair();
    replica.connect().ok("ACL SETUSER default -psync");
    ["FAILOVER", "SET a 1"].into_iter().for_each(|line| primary.connect().ok(line));
    assert!(primary.log().contains("Failover target rejected psync request"));
    assert_eq!(roles([&primary, &replica]), ["master", "slave"]);
    eventually_equal("the replica", || replica.ask("GET a"), "1");
}

#[test]
fn a_bad_request_gets_valkeys_error() {
    let (ours, valkey) = (pair(), (Server::start(Valkey, ""), Server::node("")));
    follow(&valkey.1, &valkey.0);
    for options in ["ABORT", "TIMEOUT 0", "TIMEOUT x", "FORCE", "TO 127.0.0.1 1", "TO 127.0.0.1", "TIMEOUT 1 TIMEOUT 1"]
    {
        let line = format!("FAILOVER {options}");
        assert_eq!(ours.0.ask(&line), valkey.0.ask(&line), "{line}");
    }
    assert_eq!(ours.1.ask("FAILOVER"), "ERR FAILOVER is not valid when server is a replica.");
}

#[test]
fn a_demotion_ends_a_wait_with_an_error() {
    let (primary, _replica) = pair();
    let wait = Pending::send(&primary, "WAIT 2 0");
    await_info(&primary, "blocked_clients", "1");
    primary.connect().ok("FAILOVER");
    assert!(wait.answer().starts_with("-UNBLOCKED"));
}
