//! Failovers and reshards, which a client must not notice, and broken links, which it must.

use slotwise_tests::cluster::id;
use slotwise_tests::proxy::{Proxied, await_blocked, expect};
use slotwise_tests::{Program, encode, eventually};

use crate::load::Load;

#[test]
fn switchovers_go_unseen() {
    let mut cluster = Proxied::new(3, 1, "");
    let loads = [Load::start(cluster.proxy(0), "first"), Load::start(cluster.proxy(4), "second")];
    for (primary, replica) in [(0, 3), (3, 0), (1, 4), (0, 3)] {
        cluster.switch_over(primary, replica);
        loads.iter().for_each(Load::await_round);
    }
    cluster[2].signal("TERM");
    assert!(cluster[2].wait_for_exit().success());
    loads.into_iter().for_each(Load::finish);
}

#[test]
fn scaling_out_and_in_goes_unseen() {
    let mut cluster = Proxied::new(3, 0, "");
    let loads = [Load::start(cluster.proxy(0), "first"), Load::start(cluster.proxy(1), "second")];
    let added = cluster.grow();
    for (first, last, source, target) in [(0, 2000, 0, added), (6000, 9000, 1, added), (2001, 5460, 0, 2)] {
        cluster.move_slots(first, last, source, target);
        loads.iter().for_each(Load::await_round);
    }
    loads.into_iter().for_each(Load::finish);
    assert_eq!(cluster.proxy(0).ask("DBSIZE"), "80");
}

#[test]
fn a_slot_that_moves_key_by_key_is_followed() {
    let cluster = Proxied::new(3, 0, "--proxy-retry-timeout 200");
    let mut client = cluster.proxy(2);
    expect(&mut client, &[("MSET {b}gone 1 {b}stays 2", "OK")]);
    cluster[1].connect().ok(&format!("CLUSTER SETSLOT 3300 IMPORTING {}", id(&cluster[0])));
    cluster[0].connect().ok(&format!("CLUSTER SETSLOT 3300 MIGRATING {}", id(&cluster[1])));
    cluster[0].connect().ok(&format!("MIGRATE 127.0.0.1 {} {{b}}gone 0 60000", cluster[1].port()));
    expect(
        &mut client,
        &[
            ("INCR {b}gone", "2"),
            ("INCR {b}stays", "3"),
            ("MULTI", "OK"),
            ("INCR {b}gone", "QUEUED"),
            ("EXEC", "[3]"),
            ("SET {b}new 1", "OK"),
        ],
    );
    // The first is refused and the second is not, so the first must never run.
    expect(&mut client, &[("MSET {b}gone 0 {b}stays 0", "TRYAGAIN..."), ("INCR {b}stays", "4")]);
    expect(&mut client, &[("MGET {b}gone {b}stays", "CLUSTERDOWN The command has not run...")]);
}

#[test]
fn a_reshard_by_redis_cli_goes_unseen() {
    let cluster = Proxied::new(3, 0, "");
    let load = Load::start(cluster.proxy(2), "count");
    let arguments = format!(
        "--cluster reshard {} --cluster-from {} --cluster-to {} --cluster-slots 40 --cluster-yes",
        cluster[0].address(),
        id(&cluster[0]),
        id(&cluster[1])
    );
    let before = cluster[0].ask("DBSIZE");
    assert!(Program::Redis.cli().args(arguments.split(' ')).output().unwrap().status.success());
    load.finish();
    assert_ne!(cluster[0].ask("DBSIZE"), before);
}

#[test]
fn requests_wait_out_the_crash_of_a_primary() {
    let mut cluster = Proxied::new(3, 1, "");
    let mut client = cluster.proxy(1);
    expect(&mut client, &[("SET b 1", "OK"), ("WAIT 1 0", "1")]);
    cluster.iter().for_each(|node| node.connect().ok("CONFIG SET cluster-node-timeout 3000"));
    cluster[0].kill();
    expect(&mut client, &[("INCR b", "2"), ("INCR b", "3"), ("MGET a b", "[(nil), 3]")]);
}

#[test]
fn a_shard_that_stays_down_gives_an_error_and_spares_the_others() {
    let mut cluster = Proxied::new(3, 0, "--proxy-retry-timeout 100 --cluster-require-full-coverage no");
    let mut client = cluster.proxy(0);
    cluster[1].kill();
    let down = "CLUSTERDOWN The command has not run, because slot 7365 is not served...";
    expect(&mut client, &[("INCR a", "1"), ("INCR c", down), ("INCR b", "1"), ("MGET a c", down)]);
    cluster[1].restart();
    eventually("the shard is back", || client.ask("INCR c") == "1");
}

#[test]
fn a_write_to_a_node_that_freezes_is_reported_and_not_repeated() {
    let cluster = Proxied::new(3, 0, "");
    let mut client = cluster.proxy(0);
    expect(&mut client, &[("INCR c", "1")]);
    cluster[1].signal("STOP");
    client.0.send_packed_command(&encode(&["INCR c", "EXISTS c"])).unwrap();
    cluster[0].connect().ok("CONFIG SET cluster-node-timeout 2000");
    assert!(client.receive().starts_with("UNKNOWN"));
    cluster[0].connect().ok("CONFIG SET cluster-node-timeout 15000");
    cluster[1].signal("CONT");
    assert_eq!(client.receive(), "1", "a read is sent again");
    // The node finds the first copy in its socket when it wakes.
    eventually("the write has run", || client.ask("GET c") != "1");
    assert_eq!(client.ask("INCR c"), "3");
}

#[test]
fn a_broken_link_hangs_up_on_a_blocked_write_and_repeats_a_blocked_read() {
    let cluster = Proxied::new(3, 0, "");
    let (mut popper, mut reader) = (cluster.proxy(0), cluster.proxy(0));
    popper.send("BLPOP c 0");
    reader.send("XREAD BLOCK 0 STREAMS {c}log 0");
    await_blocked(&cluster[1], 2);
    assert_eq!(cluster[1].ask("CLIENT KILL NAME proxy"), "2");
    assert_eq!(popper.receive(), "(closed)");
    expect(&mut cluster.proxy(0), &[("XADD {c}log 1-1 field value", "1-1")]);
    assert_eq!(reader.receive(), "[[{c}log, [[1-1, [field, value]]]]]");
}

#[test]
fn a_blocked_client_is_hung_up_on_when_its_shard_stays_down() {
    let mut cluster = Proxied::new(3, 0, "--proxy-retry-timeout 100 --cluster-require-full-coverage no");
    let mut reader = cluster.proxy(0);
    reader.send("XREAD BLOCK 0 STREAMS {c}log 0");
    await_blocked(&cluster[1], 1);
    cluster[1].kill();
    assert_eq!(reader.receive(), "(closed)");
}
