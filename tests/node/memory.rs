//! Memory goes back to the system, and eviction has true figures to go by.

use slotwise_tests::{Server, eventually};

#[test]
fn resident_memory_falls_after_most_keys_are_deleted_all_over() {
    const DELETE: &str = "for n = ARGV[1], ARGV[1] + 9999 do if n % 10 > 0 then redis.call('DEL', 'key:' .. n) end end";
    let node = Server::node("");
    let mut client = node.connect();
    let resident = || node.connect().info("used_memory_rss").parse::<i64>().unwrap();
    let empty = resident();
    // Enough that the 16 MB which compaction may leave do not decide the outcome.
    client.ok("DEBUG POPULATE 200000 key 1000");
    let (full, value) = (resident(), client.ask("GET key:199990"));
    (0..200_000).step_by(10_000).for_each(|first| assert_eq!(client.call(("EVAL", DELETE, 0, first)), "(nil)"));
    eventually("most of the memory is returned", || resident() - empty < (full - empty) / 3);
    assert_eq!([client.ask("DBSIZE"), client.ask("GET key:199990")], ["20000".to_owned(), value]);
}

#[test]
fn a_client_that_touches_nothing_leaves_access_counts_whole() {
    let node = Server::node("--maxmemory-policy allkeys-lfu --lfu-log-factor 0 --lfu-decay-time 0");
    let mut client = node.connect();
    ["SET old 1", "SET old 2", "CLIENT NO-TOUCH on"].into_iter().for_each(|line| client.ok(line));
    let before = client.ask("OBJECT FREQ old");
    ["SET old 3", "SET new 1"].into_iter().for_each(|line| client.ok(line));
    assert_eq!([client.ask("OBJECT FREQ old"), client.ask("OBJECT FREQ new")], [before, "5".to_owned()]);
}
