//! `MULTI`, `EXEC` and `WATCH`.

use slotwise_tests::proxy::{Proxied, expect};

#[test]
fn a_transaction_runs_whole_within_a_slot_or_not_at_all() {
    let cluster = Proxied::new(3, 0, "");
    let (mut client, mut other) = (cluster.proxy(0), cluster.proxy(0));
    expect(&mut client, &[("MULTI", "OK"), ("PING", "QUEUED"), ("INCR c", "QUEUED"), ("BLPOP {c}x 0", "QUEUED")]);
    expect(&mut other, &[("INCR c", "1")]);
    expect(&mut client, &[("LPOP c", "QUEUED"), ("EXEC", "[PONG, 2, (nil), WRONGTYPE...")]);
    for (spoiler, error) in [
        ("INCR a", "CROSSSLOT..."),
        ("NOSUCH", "ERR unknown command..."),
        ("SELECT 0", "ERR Command 'select' not allowed inside a transaction on the proxy port"),
        ("SUBSCRIBE news", "ERR Command 'subscribe' not allowed..."),
        ("FLUSHALL", "ERR Command 'flushall' not allowed..."),
        ("MULTI", "ERR Command 'multi' not allowed inside a transaction"),
    ] {
        expect(&mut client, &[("MULTI", "OK"), ("INCR c", "QUEUED"), (spoiler, error), ("EXEC", "EXECABORT...")]);
    }
    expect(
        &mut client,
        &[("MULTI", "OK"), ("INCR c", "QUEUED"), ("DISCARD", "OK"), ("EXEC", "ERR EXEC without MULTI")],
    );
    expect(&mut client, &[("MULTI", "OK"), ("INCR c", "QUEUED"), ("RESET", "RESET"), ("GET c", "2")]);
    expect(&mut client, &[("MULTI", "OK"), ("EXEC", "[]"), ("DISCARD", "ERR DISCARD without MULTI")]);
}

#[test]
fn what_the_owner_refuses_to_queue_is_told_at_exec() {
    let cluster = Proxied::new(3, 0, "");
    cluster[1].connect().ok("CONFIG SET maxmemory 1");
    let aborted = "EXECABORT Transaction discarded because of: OOM...";
    expect(&mut cluster.proxy(0), &[("MULTI", "OK"), ("INCR c", "QUEUED"), ("EXEC", aborted), ("GET c", "(nil)")]);
}

#[test]
fn a_watch_is_one_clients_own() {
    let cluster = Proxied::new(3, 0, "");
    let (mut client, mut other) = (cluster.proxy(0), cluster.proxy(0));
    let increment = |result| [("MULTI", "OK"), ("INCR c", "QUEUED"), ("EXEC", result)];
    expect(&mut client, &[("WATCH c", "OK"), ("WATCH a", "CROSSSLOT..."), ("GET a", "(nil)")]);
    expect(&mut other, &increment("[1]"));
    expect(&mut client, &increment("(nil)"));

    client.ok("WATCH c");
    expect(&mut client, &increment("[2]"));

    expect(&mut client, &[("WATCH c", "OK"), ("UNWATCH", "OK"), ("INCR c", "3"), ("WATCH {c}x", "OK")]);
    expect(&mut client, &increment("[4]"));
}

#[test]
fn a_watch_that_a_switchover_has_ended_fails_its_transaction() {
    let cluster = Proxied::new(3, 1, "");
    let mut client = cluster.proxy(1);
    client.ok("WATCH b");
    cluster.switch_over(0, 3);
    cluster[3].connect().ok("SET b 10");
    expect(&mut client, &[("MULTI", "OK"), ("SET b 1", "QUEUED"), ("EXEC", "(nil)"), ("GET b", "10")]);
    expect(&mut client, &[("WATCH b", "OK"), ("MULTI", "OK"), ("INCR b", "QUEUED"), ("EXEC", "[11]")]);
}
