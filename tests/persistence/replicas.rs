//! What replicas promise, and what happens when they cannot keep it.

use slotwise_tests::{Program, Server, await_link, eventually, eventually_equal, follow};

use crate::reports::{await_info, await_log, number, syncs};

#[test]
fn a_deadline_is_the_same_on_a_lagging_replica() {
    let (mut primary, replica) = (Server::node(""), Server::node(""));
    follow(&replica, &primary);
    let mut client = primary.connect();
    client.ok("DEBUG SET-ACTIVE-EXPIRE 0");
    replica.signal("STOP");
    let replies =
        ["MULTI", "SET short v EX 2", "SET long v EX 1000", "PEXPIRETIME short", "EXEC"].map(|line| client.ask(line));
    let deadline_ms: u64 = replies[4].trim_end_matches(']').rsplit(' ').next().unwrap().parse().unwrap();
    eventually("the deadline has passed", || number(&primary, "server_time_usec") / 1000 > deadline_ms);
    replica.signal("CONT");
    assert_eq!(client.ask("WAIT 1 0"), "1");
    assert_eq!(replica.ask("PEXPIRETIME long"), client.ask("PEXPIRETIME long"));
    assert_eq!([replica.ask("DBSIZE"), replica.ask("GET short")], ["2", "(nil)"]);
    primary.kill();
    replica.connect().ok("REPLICAOF NO ONE");
    assert_eq!([replica.ask("GET short"), replica.ask("DBSIZE")], ["(nil)", "1"]);
}

#[test]
fn writes_need_enough_replicas_that_keep_up() {
    let (primary, replica) = (Server::node("--min-replicas-to-write 1 --min-replicas-max-lag 1"), Server::node(""));
    let (write, refusal) = (|| primary.ask("SET a 1"), "NOREPLICAS Not enough good replicas to write.");
    assert_eq!(write(), refusal);
    follow(&replica, &primary);
    eventually_equal("a write", write, "OK");
    replica.signal("STOP");
    eventually_equal("a write", write, refusal);
    assert_eq!([primary.ask("GET a"), primary.connect().info("min_slaves_good_slaves")], ["1", "0"]);
    replica.signal("CONT");
    eventually_equal("a write", write, "OK");
}

#[test]
fn a_refused_password_is_logged_without_the_password() {
    let (primary, replica) = (Server::node("--requirepass right"), Server::node("--masterauth mistaken"));
    replica.connect().ok(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    await_log(&replica, "Unable to AUTH to PRIMARY");
    assert!(replica.log().contains("WRONGPASS") && !replica.log().contains("mistaken"));
    replica.connect().ok("CONFIG SET masterauth right");
    await_link(&replica);
}

#[test]
fn a_command_that_fails_on_a_replica_is_logged_or_ends_it() {
    let (primary, mut replica) = (Server::node(""), Server::node("--replica-read-only no"));
    follow(&replica, &primary);
    replica.connect().ok("SET list text");
    assert_eq!(primary.ask("RPUSH list a"), "1");
    await_log(&replica, "this copy may differ from it: -WRONGTYPE");
    assert_eq!(number(&replica, "unexpected_error_replies"), 1);
    replica.connect().ok("CONFIG SET propagation-error-behavior panic-on-replicas");
    assert_eq!(primary.ask("RPUSH list b"), "2");
    assert!(!replica.wait_for_exit().success());
}

#[test]
fn redis_gets_an_equivalent_of_newer_commands() {
    let (primary, replica) = (Server::node(""), Server::start(Program::Redis, ""));
    follow(&replica, &primary);
    let mut client = primary.connect();
    for line in [
        "MSET a 1 b 1",
        "SET a 2 IFEQ 1",
        "DELIFEQ b 1",
        "MSETEX 1 c 3 EX 1000",
        "HSET h f 1 g 2",
        "HGETDEL h FIELDS 1 f",
        "SET d 4 IFNE 1",
        "INCREX d BYINT 9 UBOUND 7 SATURATE",
        "DELEX a IFEQ 2",
        "BITOP DIFF b d c",
        "ZADD z 5 m",
        "ZUNIONSTORE z 2 z z AGGREGATE COUNT",
        "XADD s 1-1 f v",
        "XADD s 2-1 f v",
        "XADD s 3-1 f v",
        "XADD s 4-1 f v",
        "XGROUP CREATE s g 0",
        "XREADGROUP GROUP g c STREAMS s >",
        "XACKDEL s g IDS 1 4-1",
        "XDELEX s DELREF IDS 1 3-1",
        "XACK s g 2-1",
        "XTRIM s MAXLEN 0 ACKED",
        "XADD s DELREF MAXLEN 1 5-1 f v",
    ] {
        assert!(!client.ask(line).starts_with("ERR"), "{line}");
    }
    assert_eq!(client.ask("WAIT 1 0"), "1");
    for line in ["MGET a b c d", "PEXPIRETIME c", "HGETALL h", "ZSCORE z m", "XRANGE s - +", "XPENDING s g"] {
        assert_eq!(replica.ask(line), client.ask(line), "{line}");
    }
    assert_eq!(syncs(&primary), (1, 0));
}

#[test]
fn redis_is_dropped_for_as_long_as_the_data_is_beyond_it() {
    let (primary, replica) = (Server::node(""), Server::start(Program::Redis, ""));
    follow(&replica, &primary);
    let mut client = primary.connect();
    let replies = ["HSET h f 1", "WAIT 1 0", "HEXPIRE h 1000 FIELDS 1 f"].map(|line| client.ask(line));
    assert_eq!(replies, ["1", "1", "[1]"]);
    client.ok("SET later 1");
    await_log(&primary, "it is too old to understand this HPEXPIREAT");
    [&primary, &replica].into_iter().for_each(|server| await_log(server, "the data has hash fields that expire"));
    await_info(&replica, "master_link_status", "down");
    assert_eq!([replica.ask("HGET h f"), replica.ask("GET later")], ["1", "(nil)"]);
    assert_eq!(client.ask("HPERSIST h FIELDS 1 f"), "[1]");
    eventually_equal("the new copy", || replica.ask("GET later"), "1");
    assert_eq!(number(&replica, "unexpected_error_replies"), 0);
}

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
fn a_write_after_a_promotion_in_the_same_transaction_is_replicated() {
    let [first, middle, last] = ["", "--replica-read-only no", ""].map(Server::node);
    follow(&middle, &first);
    follow(&last, &middle);
    let mut client = middle.connect();
    ["MULTI", "REPLICAOF NO ONE", "SET late 1"].iter().for_each(|line| drop(client.ask(line)));
    assert_eq!(client.ask("EXEC"), "[OK, OK]");
    eventually_equal("the write arrives", || last.ask("GET late"), "1");
}
