//! `cluster-secret` keeps strangers out of the bus, replication and migration, without TLS.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use slotwise_tests::Program::{self, Slotwise};
use slotwise_tests::cluster::{Cluster, id, lone};
use slotwise_tests::{PATIENCE, Port, Server, await_following, eventually, eventually_equal};

use crate::migration::migrate;

const SECRET: &str = "--cluster-secret right-secret";

/// The ids, addresses and roles that a node knows.
fn table(node: &Server) -> Vec<String> {
    node.ask("CLUSTER NODES").lines().map(|line| line.split(' ').take(3).collect::<Vec<_>>().join(" ")).collect()
}

#[test]
fn a_meet_with_the_wrong_secret_or_none_changes_nothing_on_either_side() {
    let strangers = [(Slotwise, "--cluster-secret wrong"), (Slotwise, ""), (Program::Valkey, "")];
    let meetings = strangers.map(|(program, secret)| {
        let pair = [(Slotwise, SECRET), (program, secret)]
            .map(|(program, secret)| lone(program, &format!("--cluster-node-timeout 1000 {secret}")));
        let before = pair.each_ref().map(table);
        for (host, guest) in [(0, 1), (1, 0)] {
            pair[host].connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", pair[guest].port()));
        }
        (pair, before)
    });
    for (pair, before) in meetings {
        eventually_equal("both give up", || pair.each_ref().map(table), before);
        assert_eq!(pair[0].connect().field("CLUSTER INFO", "cluster_stats_messages_received"), "0");
        assert!(pair[0].log().contains("cluster-secret") && !pair[0].log().contains("right-secret"));
    }
}

#[test]
fn a_node_of_another_cluster_at_a_dead_primarys_address_is_refused() {
    let mut cluster = Cluster::of(&[Slotwise; 2], 1, &format!("{SECRET} --cluster-replica-no-failover yes"));
    cluster.fill(100);
    let dead = format!("{} {}@", id(&cluster[0]), cluster[0].address());
    cluster[0].kill();
    std::fs::remove_file(cluster[0].path("nodes.conf")).unwrap();
    cluster[0].arguments.extend(["--cluster-secret", "another"].map(str::to_owned));
    cluster[0].restart();
    let (stranger, replica) = (&cluster[0], &cluster[1]);
    eventually("the bus refuses", || stranger.log().contains("it has another cluster-secret"));
    eventually("replication refuses", || replica.log().contains("does not share our cluster-secret"));
    assert_eq!((table(stranger).len(), table(replica).len()), (1, 2));
    assert!(table(replica).iter().any(|line| line.starts_with(&dead)));
    assert_eq!([replica.ask("DBSIZE"), stranger.connect().info("sync_full")], ["100", "0"]);
}

#[test]
fn replication_and_migration_need_the_secret_on_both_sides() {
    let member = lone(Slotwise, SECRET);
    let (name, proof) = (id(&member), "0".repeat(64));
    let mut client = member.connect();
    assert!(client.ask(&format!("CLUSTER PROVE {proof}")).starts_with("WRONGPASS"));
    assert_eq!(client.ask(&format!("CLUSTER CHALLENGE {name}")).len(), 40);
    let import = format!("CLUSTER IMPORTSLOTS {name} {name} {name} 0-1");
    for line in ["PSYNC ? -1", &import, &format!("CLUSTER ABORTIMPORT {name} 0-1")] {
        assert!(client.ask(line).starts_with("NOPERM"), "{line}");
    }
    assert!(client.ask(&format!("CLUSTER PROVE {proof}")).starts_with("WRONGPASS"));

    let mut stranger = TcpStream::connect(member.address()).unwrap();
    stranger.set_read_timeout(Some(PATIENCE)).unwrap();
    stranger.write_all(b"SYNC\r\n").unwrap();
    let mut snapshot = Vec::new();
    stranger.read_to_end(&mut snapshot).expect("a stranger's link ends after the snapshot");
    assert!(String::from_utf8_lossy(&snapshot).contains("\r\nREDIS"));

    for (ours, theirs) in [(SECRET, ""), ("", SECRET)] {
        let primary = Server::node(theirs);
        let replica = Server::node(&format!("{ours} --replicaof 127.0.0.1 {}", primary.port()));
        eventually("the link is refused", || replica.log().contains("cluster-secret"));
        assert_eq!(primary.connect().info("sync_full"), "0");
    }
}

/// Plays a node at an address that a member calls, and tries the member's own messages on it.
#[test]
fn the_secret_is_never_sent_and_a_proof_is_good_only_once() {
    let (member, port) = (lone(Slotwise, SECRET), Port::reserve());
    let listener = TcpListener::bind(("127.0.0.1", port.number + 10_000)).unwrap();
    let read = |mut link: &TcpStream, length: u64| {
        let mut bytes = Vec::new();
        link.set_read_timeout(Some(PATIENCE)).unwrap();
        (&mut link).take(length).read_to_end(&mut bytes).unwrap();
        bytes
    };
    member.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", port.number));
    let mut called = listener.accept().unwrap().0;
    let call = read(&called, 48);
    called.write_all(&[b'0'; 40]).unwrap();
    let proof = read(&called, 64);
    assert!(proof.len() == 64 && !String::from_utf8_lossy(&[&call[..], &proof].concat()).contains("right-secret"));
    called.write_all(&proof).unwrap();
    assert_eq!(read(&called, 1), [], "its own proof was accepted");

    let mut calling = TcpStream::connect(("127.0.0.1", member.port() + 10_000)).unwrap();
    calling.write_all(&call).unwrap();
    assert_eq!(read(&calling, 40).len(), 40);
    calling.write_all(&proof).unwrap();
    assert_eq!(read(&calling, 1), [], "an old proof was accepted");
}

#[test]
fn the_secret_is_rotated_one_node_at_a_time_and_stays_out_of_logs() {
    let settings = "--cluster-secret old --slowlog-log-slower-than 0";
    let mut cluster = Cluster::of(&[Slotwise; 3], 2, settings);
    cluster.fill(100);
    for (slot, secrets) in ["old hidden", "hidden old", "hidden"].into_iter().enumerate() {
        // The replica is a step ahead of the others, and makes all its links anew.
        std::fs::write(cluster[2].path("secret"), format!("{secrets}\n")).unwrap();
        cluster[2].arguments.extend(["--cluster-secret-file", "secret"].map(str::to_owned));
        cluster[2].restart();
        await_following(&cluster[2], &cluster[0]);
        eventually_equal("links", || cluster[2].ask("CLUSTER LINKS").matches("direction").count(), 4);
        assert_eq!(cluster[0].connect().call(("CONFIG", "SET", "cluster-secret", secrets)), "OK");
        assert!(!cluster[0].ask("SLOWLOG GET 100").contains("hidden"));
        migrate(&cluster[0], &cluster[1], &format!("{slot} {slot}"));
        assert_eq!(cluster[1].connect().call(("CONFIG", "SET", "cluster-secret", secrets)), "OK");
    }
    cluster.await_agreement();
    cluster.assert_filled(100);
}
