//! TLS between standalone servers.

use rcgen::SanType;
use slotwise_tests::Program::{self, Slotwise};
use slotwise_tests::{Certificates, Port, Server, await_link, eventually, follow};

#[test]
fn replication_and_migrate_use_tls_with_real_servers_on_either_side() {
    let certificates = Certificates::default();
    let pairs = Program::PEERS.into_iter().flat_map(|peer| [(peer, Slotwise), (Slotwise, peer)]);
    for (first, second) in pairs.chain([(Slotwise, Slotwise)]) {
        let [primary, replica] = [first, second].map(|program| Server::start_with_tls(program, &certificates, ""));
        let (mut client, big) = (primary.connect(), "x".repeat(3 << 20));
        client.ok("DEBUG POPULATE 5000 key 1000");
        follow(&replica, &primary);
        assert_eq!(client.call(("SET", "big", &big)), "OK");
        assert_eq!(client.ask("WAIT 1 0"), "1", "{first:?} to {second:?}");
        assert_eq!(replica.ask("DBSIZE"), "5001");
        assert!(client.info("slave0").contains(&format!("port={}", replica.port())));

        assert_eq!(client.ask("CLIENT KILL TYPE replica"), "1");
        client.ok("SET missed 1");
        assert_eq!([client.ask("WAIT 1 0"), client.info("sync_full")], ["1", "1"]);

        replica.connect().ok("REPLICAOF NO ONE");
        client.ok(&format!("MIGRATE 127.0.0.1 {} big 1 30000", replica.port()));
        let mut target = replica.connect();
        target.ok("SELECT 1");
        assert!(target.ask("GET big") == big);
    }
}

#[test]
fn a_primary_is_checked_against_the_authorities_but_not_by_name() {
    let (ours, theirs, tls_port) = (Certificates::default(), Certificates::default(), Port::reserve());
    let replica = Server::start_with_tls(Slotwise, &ours, "");
    let elsewhere = SanType::DnsName("elsewhere.example".try_into().unwrap());
    let identity = theirs.authority.issue_with("primary", |it| it.subject_alt_names = vec![elsewhere]);
    theirs.replace(&identity, &ours.authority.pem());
    let primary = Server::node(&format!("--tls-port {} {}", tls_port.number, theirs.settings()));
    replica.connect().ok(&format!("REPLICAOF 127.0.0.1 {}", tls_port.number));
    eventually("the primary is refused", || replica.log().contains("invalid peer certificate"));
    assert_eq!(primary.connect().info("sync_full"), "0");

    let folder = theirs.path("more");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("theirs.pem"), theirs.authority.pem()).unwrap();
    replica.connect().ok(&format!("CONFIG SET tls-ca-cert-dir {}", folder.display()));
    await_link(&replica);
}

#[test]
fn a_node_calls_others_with_its_client_certificate() {
    let (servers, callers) = (Certificates::default(), Certificates::default());
    let primary = Server::start_with_tls(Slotwise, &servers, "");
    let replica = Server::start_with_tls(Slotwise, &servers, "");
    let mut client = primary.connect();
    client.ok(&format!("CONFIG SET tls-ca-cert-file {}", callers.path("ca.crt").display()));
    replica.connect().ok(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    eventually("the replica is refused", || replica.log().contains("The link with the primary is down"));
    let [certificate, key] = ["tls.crt", "tls.key"].map(|name| callers.path(name).display().to_string());
    replica.connect().ok(&format!("CONFIG SET tls-client-cert-file {certificate} tls-client-key-file {key}"));
    await_link(&replica);
}
