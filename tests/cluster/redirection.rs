//! Where clients are sent.

mod open_slots;

use slotwise_tests::cluster::{Cluster, KEYS, id, lone, state};
use slotwise_tests::{Program, eventually_equal};

#[test]
fn each_key_is_served_by_its_primary_and_read_from_its_replica_on_request() {
    let cluster = Cluster::new(3, 1);
    for (shard, (key, slot)) in KEYS.into_iter().enumerate() {
        let moved = format!("MOVED {slot} {}", cluster[shard].address());
        assert_eq!(cluster[shard].ask(&format!("CLUSTER KEYSLOT x{{{key}}}y")), slot.to_string());
        cluster[shard].connect().ok(&format!("SET {key} v"));
        assert_eq!(cluster[(shard + 1) % 3].ask(&format!("GET {key}")), moved);

        let mut replica = cluster[shard + 3].connect();
        assert_eq!(replica.ask(&format!("GET {key}")), moved);
        replica.ok("READONLY");
        eventually_equal("the replica serves reads", || replica.ask(&format!("GET {key}")), "v");
        assert_eq!(replica.ask(&format!("SET {key} w")), moved);
        replica.ok("READWRITE");
        assert_eq!(replica.ask(&format!("GET {key}")), moved);
    }
    assert_eq!(cluster[0].ask("MGET b a"), "CROSSSLOT Keys in request don't hash to the same slot");
    assert_eq!(cluster[0].ask("MGET b {b}2"), "[v, (nil)]");

    cluster[1].connect().ok("CONFIG SET cluster-announce-hostname one.example");
    cluster[0].connect().ok("CONFIG SET cluster-preferred-endpoint-type hostname");
    eventually_equal(
        "the name spreads",
        || cluster[0].ask("GET c"),
        format!("MOVED 7365 one.example:{}", cluster[1].port()),
    );
}

#[test]
fn a_slot_moves_key_by_key() {
    let cluster = Cluster::new(2, 0);
    let (mut source, mut target) = (cluster[0].connect(), cluster[1].connect());
    let (source_id, target_id) = (id(&cluster[0]), id(&cluster[1]));
    let migrate = |key| format!("MIGRATE 127.0.0.1 {} {key} 0 5000", cluster[1].port());
    source.ok("MSET {b}1 one {b}2 two");
    target.ok(&format!("CLUSTER SETSLOT 3300 IMPORTING {source_id}"));
    source.ok(&format!("CLUSTER SETSLOT 3300 MIGRATING {target_id}"));
    source.ok(&migrate("{b}1"));

    let try_again = "TRYAGAIN Multiple keys request during rehashing of slot";
    assert_eq!(source.ask("GET {b}1"), format!("ASK 3300 {}", cluster[1].address()));
    assert_eq!(source.ask("GET {b}2"), "two");
    assert_eq!(source.ask("MGET {b}1 {b}2"), try_again);
    assert_eq!(source.ask("CLUSTER GETKEYSINSLOT 3300 10"), "[{b}2]");
    assert_eq!(target.ask("GET {b}1"), format!("MOVED 3300 {}", cluster[0].address()));
    for (line, expected) in [("GET {b}1", "one"), ("MGET {b}1 {b}2", try_again)] {
        target.ok("ASKING");
        assert_eq!(target.ask(line), expected);
    }

    let assign = format!("CLUSTER SETSLOT 3300 NODE {target_id}");
    assert!(source.ask(&assign).contains("while I still hold keys"));
    source.ok(&migrate("{b}2"));
    target.ok(&assign);
    source.ok(&assign);
    cluster.await_agreement();
    assert_eq!(source.ask("GET {b}1"), format!("MOVED 3300 {}", cluster[1].address()));
    assert_eq!(target.ask("MGET {b}1 {b}2"), "[one, two]");
}

#[test]
fn a_cluster_with_a_dead_shard_is_down_as_far_as_its_settings_say() {
    assert_eq!(lone(Program::Slotwise, "").ask("GET b"), "CLUSTERDOWN Hash slot not served");
    let mut cluster = Cluster::new(3, 0);
    let mut client = cluster[0].connect();
    cluster.shorten_timeout();
    cluster[2].kill();
    eventually_equal("the failure is noticed", || client.ask("GET b"), "CLUSTERDOWN The cluster is down");
    client.ok("CONFIG SET cluster-allow-reads-when-down yes");
    assert_eq!(client.ask("GET b"), "(nil)");
    assert_eq!(client.ask("SET b v"), "CLUSTERDOWN The cluster is down and only accepts read commands");
    client.ok("CONFIG SET cluster-require-full-coverage no");
    client.ok("SET b v");

    cluster[1].kill();
    eventually_equal("a minority stops", || state(&cluster[0]), "fail");
}

#[test]
fn all_nodes_list_a_shard_alike_and_with_its_zones() {
    let nodes = (0..5).map(|number| lone(Program::Slotwise, &format!("--availability-zone zone-{number}")));
    let cluster = Cluster::form(nodes.collect(), 1);
    let replies = || cluster.iter().map(|node| node.ask("CLUSTER SLOTS")).collect::<std::collections::BTreeSet<_>>();
    let zones = || replies().iter().map(|reply| reply.matches("availability-zone, zone-").count()).collect::<Vec<_>>();
    eventually_equal("the zones in each different reply", zones, [5]);
    assert_eq!(cluster[4].ask("CLUSTER SHARDS").matches("availability-zone, zone-").count(), 5);
}

#[test]
fn a_host_name_stands_for_an_address_also_beside_redis() {
    for peer in [Program::Slotwise, Program::Redis] {
        let mut cluster =
            Cluster::of(&[peer, Program::Slotwise, Program::Slotwise], 3, "--cluster-announce-ip localhost");
        let moved = format!("MOVED 15495 localhost:{}", cluster[2].port());
        assert_eq!(cluster[1].ask("GET a"), moved);
        assert_eq!(cluster[0].ask("GET a"), moved);
        assert_eq!(cluster[1].ask("CLUSTER SLOTS").matches("localhost").count(), 3);

        // Each now has only the names in its file.
        cluster[1].kill();
        cluster[2].restart();
        cluster[1].restart();
        cluster.await_agreement();
        assert_eq!(cluster[1].ask("GET a"), moved);
    }
    let too_long = lone(Program::Slotwise, "").ask(&format!("CONFIG SET cluster-announce-ip {}", "a".repeat(46)));
    assert!(too_long.contains("use cluster-announce-hostname"), "{too_long}");
}
