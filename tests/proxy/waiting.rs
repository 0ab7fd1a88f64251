//! Blocking commands, `WAIT` and subscriptions.

use slotwise_tests::eventually_equal;
use slotwise_tests::proxy::{Proxied, await_blocked, expect};

#[test]
fn a_blocked_client_holds_up_nobody_else_and_follows_its_slot() {
    let cluster = Proxied::new(3, 1, "");
    let (mut worker, mut other) = (cluster.proxy(1), cluster.proxy(1));
    worker.send("BLPOP b 0");
    worker.send("GET {b}after");
    await_blocked(&cluster[0], 1);
    expect(&mut other, &[("SET {b}after 1", "OK"), ("BLPOP {b}empty 0.01", "(nil)")]);
    cluster.switch_over(0, 3);
    await_blocked(&cluster[3], 1);
    cluster.move_slots(3300, 3300, 3, 2);
    await_blocked(&cluster[2], 1);
    expect(&mut other, &[("RPUSH b job", "1")]);
    assert_eq!([worker.receive(), worker.receive()], ["[b, job]", "1"]);

    worker.send("XREAD BLOCK 0 STREAMS a $");
    await_blocked(&cluster[2], 1);
    expect(&mut other, &[("XADD a 1-1 field value", "1-1")]);
    assert_eq!(worker.receive(), "[[a, [[1-1, [field, value]]]]]");
}

#[test]
fn a_blocked_client_that_leaves_takes_no_element() {
    let cluster = Proxied::new(3, 0, "");
    let mut worker = cluster.proxy(0);
    worker.send("BLPOP c 0");
    await_blocked(&cluster[1], 1);
    drop(worker);
    await_blocked(&cluster[1], 0);
    expect(&mut cluster.proxy(0), &[("RPUSH c job", "1"), ("LLEN c", "1")]);
}

#[test]
fn wait_counts_the_replicas_of_the_shard_that_has_fewest() {
    let cluster = Proxied::new(3, 1, "");
    let mut client = cluster.proxy(0);
    expect(&mut client, &[("MSET a 1 b 2 c 3", "OK"), ("WAIT 1 0", "1")]);
    cluster[4].signal("STOP");
    expect(&mut client, &[("SET c 4", "OK"), ("WAIT 1 100", "0")]);
    cluster[4].signal("CONT");
    expect(&mut client, &[("WAIT 1 0", "1"), ("SET b 5", "OK")]);
    cluster.switch_over(0, 3);
    expect(&mut client, &[("WAIT 1 0", "0"), ("SET b 6", "OK"), ("WAIT 1 0", "1")]);
}

#[test]
fn a_subscriber_hears_every_node_through_a_switchover() {
    let cluster = Proxied::new(3, 1, "");
    let mut listener = cluster.proxy(0);
    expect(&mut listener, &[("SUBSCRIBE news", "[subscribe, news, 1]"), ("PSUBSCRIBE x*", "[psubscribe, x*, 2]")]);
    expect(&mut listener, &[("GET a", "ERR Can't execute 'get'..."), ("PING", "[pong, ]")]);
    cluster.switch_over(0, 3);
    for node in 0..cluster.len() {
        cluster.proxy(node).ask(&format!("PUBLISH news {node}"));
        assert_eq!(listener.receive(), format!("[message, news, {node}]"));
    }
    expect(
        &mut cluster.proxy(2),
        &[("MULTI", "OK"), ("INCR c", "QUEUED"), ("PUBLISH xy z", "QUEUED"), ("EXEC", "[1, 0]")],
    );
    assert_eq!(listener.receive(), "[pmessage, x*, xy, z]");
    expect(&mut cluster.proxy(2), &[("SSUBSCRIBE news", "ERR SSUBSCRIBE needs a cluster client...")]);
    drop(listener);
    eventually_equal("the subscription has ended", || cluster[0].ask("PUBSUB NUMSUB news"), "[news, 0]");
}
