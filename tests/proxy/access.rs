//! A forwarded command has the rights of the client that sent it, and no others.

use slotwise_tests::eventually_equal;
use slotwise_tests::proxy::{Proxied, expect};

fn on_every_node(cluster: &Proxied, line: &str) {
    cluster.iter().for_each(|node| node.connect().ok(line));
}

#[test]
fn each_user_keeps_its_own_rights_on_every_shard() {
    let cluster = Proxied::new(3, 0, "");
    on_every_node(&cluster, "ACL SETUSER app on >secret ~a ~c +@read +@write +@transaction +eval -flushall");
    let (mut app, mut admin) = (cluster.proxy(0), cluster.proxy(0));
    expect(&mut admin, &[("MSET b hidden {c}x hidden", "OK")]);
    expect(
        &mut app,
        &[
            ("AUTH app wrong", "WRONGPASS..."),
            ("AUTH app secret", "OK"),
            ("SET c 1", "OK"),
            ("GET b", "NOPERM..."),
            ("MSET a 1 b 2", "NOPERM..."),
            ("GET a", "(nil)"),
            ("FLUSHALL", "NOPERM..."),
            ("EVAL return(redis.call('get','{c}x')) 1 c", "ERR ACL failure in script..."),
            ("MULTI", "OK"),
            ("SET {c}x 2", "NOPERM..."),
            ("EXEC", "EXECABORT..."),
        ],
    );
    expect(&mut admin, &[("MGET b {c}x", "[hidden, hidden]")]);

    cluster[1].connect().ok("ACL SETUSER app -get");
    expect(&mut app, &[("GET c", "NOPERM..."), ("GET a", "(nil)")]);
    assert_eq!(cluster[0].ask("ACL DELUSER app"), "1");
    eventually_equal("the user's client is closed", || app.ask("GET a"), "(closed)");
}

#[test]
fn a_user_that_another_node_lacks_does_not_become_its_default_user() {
    let cluster = Proxied::new(3, 0, "");
    cluster[0].connect().ok("ACL SETUSER app on >secret ~* +@all");
    let mut app = cluster.proxy(0);
    expect(&mut app, &[("AUTH app secret", "OK"), ("SET b 1", "OK")]);
    let refusal = app.ask("SET c 1");
    assert!(refusal.contains("has not run") && refusal.contains("WRONGPASS"), "{refusal}");
    assert_eq!(cluster[1].ask("GET c"), "(nil)");
}

#[test]
fn a_stranger_is_refused_while_others_are_logged_in() {
    let cluster = Proxied::new(3, 0, "");
    on_every_node(&cluster, "CONFIG SET requirepass secret");
    let (mut known, mut stranger) = (cluster.proxy(0), cluster.proxy(0));
    expect(&mut known, &[("HELLO 2 AUTH default secret", "[server..."), ("SET c 1", "OK")]);
    expect(&mut stranger, &[("GET c", "NOAUTH..."), ("MULTI", "NOAUTH..."), ("KEYS *", "NOAUTH...")]);
    expect(&mut known, &[("RESET", "RESET"), ("GET c", "NOAUTH...")]);
}

#[test]
fn a_client_stays_logged_in_when_its_password_is_replaced() {
    let cluster = Proxied::new(3, 0, "");
    on_every_node(&cluster, "ACL SETUSER app on >old >new ~* +@all");
    let (mut early, mut late) = (cluster.proxy(0), cluster.proxy(0));
    late.ok("AUTH app new");
    early.ok("AUTH app old");
    on_every_node(&cluster, "ACL SETUSER app <old");
    expect(&mut early, &[("MSET a 1 b 2 c 3", "OK"), ("ACL WHOAMI", "app")]);
}
