//! `proxy-cross-slot yes`: one shard as an ordinary server.

use slotwise_tests::cluster::id;
use slotwise_tests::proxy::{Proxied, await_blocked, expect};

use crate::load::Load;

const SETTINGS: &str = "--proxy-cross-slot yes --io-threads 2";

#[test]
fn any_keys_and_databases_work_and_survive_a_switchover() {
    let cluster = Proxied::new(1, 1, SETTINGS);
    let (mut client, mut worker) = (cluster.proxy(1), cluster.proxy(0));
    expect(
        &mut client,
        &[
            ("SELECT 3", "OK"),
            ("MSETNX a 1 b 2", "1"),
            ("RENAME a c", "OK"),
            ("WATCH b c", "OK"),
            ("MULTI", "OK"),
            ("INCR b", "QUEUED"),
            ("RPUSH list b c", "QUEUED"),
            ("DBSIZE", "QUEUED"),
            ("EXEC", "[3, 2, 3]"),
            ("SORT list BY * GET * STORE sorted", "2"),
            ("SWAPDB 3 15", "OK"),
            ("SELECT 15", "OK"),
            ("SELECT 16", "ERR DB index is out of range"),
        ],
    );
    let script = "#!lua\nredis.call('copy', KEYS[1], KEYS[2]) return redis.call('incr', 'undeclared')";
    assert_eq!(client.call(("EVAL", script, 2, "b", "copied")), "1");
    worker.ok("SELECT 15");
    worker.send("BLMOVE todo doing LEFT RIGHT 0");
    await_blocked(&cluster[0], 1);

    let load = Load::start(cluster.proxy(0), "counter");
    cluster.switch_over(0, 1);
    load.finish();
    expect(&mut client, &[("MGET b c copied undeclared", "[3, 1, 3, 1]"), ("LRANGE sorted 0 -1", "[1, 3]")]);
    expect(&mut client, &[("RPUSH todo job", "1")]);
    assert_eq!(worker.receive(), "job");
    cluster.await_replication();
    assert_eq!(cluster[0].ask("DEBUG DIGEST"), cluster[1].ask("DEBUG DIGEST"));
    expect(&mut cluster.proxy(0), &[("GET b", "(nil)")]);
    assert!(cluster[1].ask("MGET a b").starts_with("CROSSSLOT"), "the client port keeps the cluster's rules");
}

#[test]
fn it_ends_with_a_second_shard_and_so_forbids_moving_slots() {
    let cluster = Proxied::new(2, 0, SETTINGS);
    expect(&mut cluster.proxy(0), &[("MSET a 1 b 2", "OK"), ("RENAME b c", "CROSSSLOT...")]);
    let refusal = cluster[0].ask(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 0 1 NODE {}", id(&cluster[1])));
    assert!(refusal.contains("proxy-cross-slot"), "{refusal}");
}

#[test]
fn a_write_of_unknown_fate_closes_the_connection_after_the_replies_before_it() {
    let cluster = Proxied::new(1, 1, SETTINGS);
    let mut client = cluster.proxy(1);
    expect(&mut client, &[("SET a 1", "OK")]);
    cluster[0].connect().ok("CLIENT PAUSE 600000 WRITE");
    client.0.send_packed_command(&slotwise_tests::encode(&["GET a", "INCR a", "INCR a"])).unwrap();
    await_blocked(&cluster[0], 1);
    assert_eq!(cluster[0].ask("CLIENT KILL NAME proxy"), "1");
    assert_eq!([client.receive(), client.receive()], ["1", "(closed)"]);
    cluster[0].connect().ok("CLIENT UNPAUSE");
    expect(&mut cluster.proxy(1), &[("GET a", "1")]);
}
