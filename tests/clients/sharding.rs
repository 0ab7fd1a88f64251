//! Standalone nodes under something else that shards.

use slotwise_tests::proxy::{expect, pipeline};
use slotwise_tests::{ClientProgram, Server, Twemproxy};

use crate::counting::{COUNTERS, Counting};

fn assert_spread(pool: &[Server], keys: usize) {
    let sizes: Vec<usize> = pool.iter().map(|node| node.ask("DBSIZE").parse().unwrap()).collect();
    assert!(!sizes.contains(&0) && sizes.iter().sum::<usize>() == keys, "the nodes have {sizes:?} keys");
}

#[test]
#[ignore = "make clients"]
fn sharded_jedis_spreads_keys_over_standalone_nodes() {
    let pool = [(); 3].map(|()| Server::node(""));
    Counting::start(ClientProgram::start("sharded-jedis", "sharded", pool.iter().map(Server::port))).round();
    assert_spread(&pool, COUNTERS);
}

#[test]
#[ignore = "make clients"]
fn twemproxy_serves_from_a_pool_of_standalone_nodes() {
    let pool = [(); 3].map(|()| Server::node(""));
    let twemproxy = Twemproxy::start(&pool);
    let mut client = twemproxy.connect();
    let numbers: Vec<_> = (0..1000).map(|number| number.to_string()).collect();
    let for_each = |line: fn(&String) -> String| numbers.iter().map(line).collect::<Vec<_>>();
    assert_eq!(pipeline(&mut client, &for_each(|number| format!("INCRBY {number}:key {number}"))), numbers);
    assert_spread(&pool, 1000);
    let keys = for_each(|number| format!("{number}:key")).join(" ");
    expect(
        &mut client,
        &[
            (&format!("MGET {keys}"), &format!("[{}]", numbers.join(", "))),
            (&format!("DEL {keys}"), "1000"),
            ("MSET a 1 b 2 c 3", "OK"),
            ("HSET hash field 1", "1"),
            ("HGETALL hash", "[field, 1]"),
            ("EVAL return(redis.call('incr',KEYS[1])) 1 c", "4"),
            ("LPOP a", "WRONGTYPE..."),
        ],
    );
}
