//! Lists, sets, sorted sets and hashes, next to Valkey.

use slotwise_tests::{Program, Server, eventually_equal, follow};

/// Valkey's digest of the data in our node, which covers every element, score and field expiry.
fn digest_after_loading(node: &Server) -> String {
    let mut valkey = Server::prepare(Program::Valkey, "");
    node.connect().ok("SAVE");
    std::fs::copy(node.path("dump.rdb"), valkey.path("dump.rdb")).unwrap();
    valkey.restart();
    valkey.ask("DEBUG DIGEST")
}

#[test]
fn big_collections_sync_from_valkey_and_save_for_it() {
    let (valkey, node) = (Server::start(Program::Valkey, ""), Server::node(""));
    let (mut client, numbers) = (valkey.connect(), (0..6000).collect::<Vec<u32>>());
    for command in ["RPUSH", "SADD", "ZADD", "HSET"] {
        client.call((command, command, &numbers));
    }
    assert_eq!(client.ask("HEXPIRE HSET 1000 FIELDS 2 0 2"), "[1, 1]");
    follow(&node, &valkey);
    assert_eq!(node.ask("HPEXPIRETIME HSET FIELDS 2 2 4"), client.ask("HPEXPIRETIME HSET FIELDS 2 2 4"));
    assert_eq!(digest_after_loading(&node), client.ask("DEBUG DIGEST"));
}

#[test]
fn a_snapshot_is_version_80_only_while_a_field_expires() {
    let node = Server::node("");
    for (change, header) in [("HSETEX h EX 1000 FIELDS 1 a 1", b"VALKEY080"), ("HPERSIST h FIELDS 1 a", b"REDIS0010")] {
        node.ask(change);
        node.connect().ok("SAVE");
        assert!(std::fs::read(node.path("dump.rdb")).unwrap().starts_with(header), "after {change}");
    }
}

#[test]
fn expired_fields_leave_the_primary_and_its_replicas_unasked() {
    let (node, replicas) = (Server::node(""), [Server::node(""), Server::start(Program::Valkey, "")]);
    replicas.iter().for_each(|replica| follow(replica, &node));
    let (mut client, numbers) = (node.connect(), (0..6000).collect::<Vec<u32>>());
    assert_eq!(client.ask("HSET big lasting 1"), "1");
    assert_eq!(client.call(("HSETEX", "big", "PX", 20, "FIELDS", 3000, &numbers)), "1");
    assert_eq!(client.ask("HSETEX small PX 20 FIELDS 1 only 1"), "1");
    eventually_equal("the sweep", || client.info("expired_fields"), "3001");
    for replica in &replicas {
        eventually_equal("the replica", || [replica.ask("HLEN big"), replica.ask("DBSIZE")], ["1", "1"]);
    }
}

#[test]
fn blocked_and_random_pops_reach_a_replica_as_their_effects() {
    let (node, replica) = (Server::node("--io-threads 2"), Server::node(""));
    follow(&replica, &node);
    let mut client = node.connect();
    for (waits, feeds, reply) in [
        ("BLPOP none list 0", "RPUSH list a b", "[list, a]"),
        ("BLMOVE source list RIGHT LEFT 0", "RPUSH source c d", "d"),
        ("BLMPOP 0 1 other RIGHT COUNT 2", "RPUSH other e f g", "[other, [g, f]]"),
        ("BZPOPMAX scores 0", "ZADD scores 1 h 2 i", "[scores, i, 2]"),
        ("BZMPOP 0 1 more MIN", "ZADD more 1 j 2 k", "[more, [[j, 1]]]"),
    ] {
        let mut waiter = node.connect();
        waiter.send(waits);
        eventually_equal("the wait", || client.info("blocked_clients"), "1");
        client.ask(feeds);
        assert_eq!(waiter.receive(), reply);
    }
    client.call(("SADD", "set", (0..4000).collect::<Vec<u32>>()));
    for pop in ["SPOP set", "SPOP set 1200", "SPOP set 2000"] {
        client.ask(pop);
    }
    assert_eq!([client.ask("SCARD set"), client.ask("WAIT 1 0")], ["799", "1"]);
    assert_eq!(replica.ask("DEBUG DIGEST"), client.ask("DEBUG DIGEST"));
}

#[test]
fn a_sort_stored_over_an_expired_key_reaches_a_replica() {
    let (node, replica) = (Server::node(""), Server::node(""));
    follow(&replica, &node);
    let mut client = node.connect();
    for line in ["DEBUG SET-ACTIVE-EXPIRE 0", "SET sorted old PX 1", "DEBUG SLEEP 0.005"] {
        client.ok(line);
    }
    for line in ["RPUSH list a", "SORT list BY weight* STORE sorted", "WAIT 1 0"] {
        assert_eq!(client.ask(line), "1");
    }
    assert_eq!(replica.ask("LRANGE sorted 0 -1"), "[a]");
}

#[test]
fn endless_random_picks_end_at_the_output_limit() {
    let node = Server::node("");
    node.connect().call(("CONFIG", "SET", "client-output-buffer-limit", "normal 1mb 0 0"));
    for (add, pick) in [("SADD s a", "SRANDMEMBER s"), ("ZADD z 1 a", "ZRANDMEMBER z"), ("HSET h a 1", "HRANDFIELD h")]
    {
        assert_eq!(node.ask(add), "1");
        assert_eq!(node.ask(&format!("{pick} -9223372036854775807")), "(closed)");
    }
    assert_eq!(node.ask("PING"), "PONG");
}
