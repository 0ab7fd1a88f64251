//! Clusters whose clients, replication and bus all use TLS.

use slotwise_tests::Program::{self, Redis, Slotwise, Valkey};
use slotwise_tests::cluster::{Cluster, id};
use slotwise_tests::{Authority, Certificates, Client, Port, Server, await_following, eventually, eventually_equal};

use crate::migration::migrate;
use crate::writer::Writer;

fn lone(program: Program, certificates: &Certificates, settings: &str) -> Server {
    Server::start_with_tls(program, certificates, &format!("--cluster-enabled yes {settings}"))
}

fn form(programs: &[Program], shards: usize, certificates: &Certificates, settings: &str) -> Cluster {
    Cluster::form(programs.iter().map(|program| lone(*program, certificates, settings)).collect(), shards)
}

#[test]
fn a_tls_cluster_migrates_slots_and_fails_over() {
    let certificates = Certificates::default();
    let mut cluster = form(&[Slotwise; 6], 3, &certificates, "--cluster-secret secret");
    cluster.fill(3000);
    let writer = Writer::start(&cluster);
    migrate(&cluster[0], &cluster[1], "0 4000");
    cluster.switch_over(1, 4);
    writer.finish();

    let (mut subscriber, message) = (cluster[2].connect(), "x".repeat(8 << 20));
    subscriber.ask("SUBSCRIBE news");
    cluster[0].connect().call(("PUBLISH", "news", &message));
    assert!(subscriber.receive() == format!("[message, news, {message}]"));

    cluster.await_replication();
    cluster.shorten_timeout();
    cluster.crash_and_rejoin(0, 3);
    cluster.assert_filled(3000);
}

#[test]
fn redis_and_valkey_share_a_tls_cluster() {
    let certificates = Certificates::default();
    for peer in [Redis, Valkey] {
        let cluster = form(&[peer, Slotwise, Slotwise, peer], 2, &certificates, "");
        cluster.fill(100);
        for (replica, primary) in [(2, 0), (3, 1)] {
            cluster.switch_over(primary, replica);
            cluster.await_agreement();
        }
        cluster.assert_filled(100);
    }
}

/// The bus is with TLS or without, and replication is the other way.
#[test]
fn each_client_is_told_the_port_of_its_own_kind_as_valkey_tells_it() {
    let certificates = Certificates::default();
    for is_bus_tls in [true, false] {
        let second_ports: [Port; 3] = std::array::from_fn(|_| Port::reserve());
        let start = |(program, second): (Program, &Port)| {
            let second = second.number;
            let both = format!("--tls-port {second} --tls-replication yes {}", certificates.settings());
            match is_bus_tls {
                true => lone(program, &certificates, &format!("--port {second} --tls-replication no")),
                false => slotwise_tests::cluster::lone(program, &both),
            }
        };
        let mut cluster = Cluster::form([Slotwise, Valkey].into_iter().zip(&second_ports).map(start).collect(), 2);
        let by_second_port = |index: usize| match is_bus_tls {
            true => Client::connect(second_ports[index].number).unwrap(),
            false => Client::connect_with_tls(second_ports[index].number, &certificates.for_client()).unwrap(),
        };
        for (asked, key, slot, owner) in [(0, "a", 15495, 1), (1, "b", 3300, 0)] {
            let (first, second) = (cluster[owner].port(), second_ports[owner].number);
            for (mut client, port) in [(cluster[asked].connect(), first), (by_second_port(asked), second)] {
                let moved = format!("MOVED {slot} 127.0.0.1:{port}");
                eventually_equal("the redirection", || client.ask(&format!("GET {key}")), moved);
                assert!(client.ask("CLUSTER NODES").contains(&format!("127.0.0.1:{port}@{}", first + 10_000)));
                assert!(client.ask("CLUSTER SLOTS").contains(&format!("[127.0.0.1, {port}, ")));
            }
            let (plain, tls) = if is_bus_tls { (second, first) } else { (first, second) };
            assert!(cluster[asked].ask("CLUSTER SHARDS").contains(&format!(", port, {plain}, tls-port, {tls}, ")));
        }

        let replica = start((Slotwise, &second_ports[2]));
        replica.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", cluster[0].port()));
        eventually_equal("it joins", || replica.ask(&format!("CLUSTER REPLICATE {}", id(&cluster[1]))), "OK");
        let link = || ["master_port", "master_link_status"].map(|name| replica.connect().info(name));
        eventually_equal("the replica follows", link, [second_ports[1].number.to_string(), "up".into()]);

        // Each reads the other's nodes.conf, with no peer to correct it.
        drop(replica);
        cluster.iter().for_each(|node| node.connect().ok("CLUSTER SAVECONFIG"));
        cluster.iter_mut().for_each(Server::kill);
        for (index, program) in [(0, Valkey), (1, Slotwise)] {
            cluster[index].program = program;
            cluster[index].restart();
            let (first, second) = (cluster[1 - index].port(), second_ports[1 - index].number);
            assert!(cluster[index].ask("CLUSTER NODES").contains(&format!(":{first}@")));
            assert!(by_second_port(index).ask("CLUSTER NODES").contains(&format!(":{second}@")));
            cluster[index].kill();
        }
    }
}

#[test]
fn a_verifying_client_follows_announced_host_names() {
    let certificates = Certificates::default();
    let settings = "--cluster-announce-hostname localhost --cluster-preferred-endpoint-type hostname";
    let cluster = form(&[Slotwise; 2], 2, &certificates, settings);
    let port = cluster[1].port();
    eventually_equal("the redirection", || cluster[0].ask("GET a"), format!("MOVED 15495 localhost:{port}"));
    assert!(cluster[0].ask("CLUSTER SLOTS").contains(&format!("[localhost, {port}, ")));
    assert!(
        cluster[0].ask("CLUSTER SHARDS").contains(&format!("tls-port, {port}, ip, 127.0.0.1, endpoint, localhost"))
    );
    cluster.fill(100);
    cluster[0].connect().ok("CONFIG SET cluster-preferred-endpoint-type unknown-endpoint");
    assert_eq!(cluster[0].ask("GET a"), format!("MOVED 15495 :{port}"));
    assert!(cluster[0].ask("CONFIG SET tls-cluster no").ends_with("are fixed at the start"));
}

#[test]
fn the_bus_refuses_a_node_of_another_authority_whatever_clients_need() {
    let (ours, theirs) = (Certificates::default(), Certificates::default());
    theirs.replace(&theirs.authority.issue("stranger"), &(theirs.authority.pem() + &ours.authority.pem()));
    let (member, stranger) = (lone(Slotwise, &ours, "--tls-auth-clients no"), lone(Slotwise, &theirs, ""));
    stranger.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", member.port()));
    eventually("the refusal is logged", || member.log().contains("invalid peer certificate"));
    assert_eq!(member.ask("CLUSTER NODES").lines().count(), 1);
}

#[test]
fn the_leaf_and_then_the_authority_are_replaced_without_a_restart() {
    let (certificates, next) = (Certificates::default(), Authority::default());
    let mut cluster = form(&[Slotwise; 2], 1, &certificates, "");
    let (old_client, mut connected) = (certificates.for_client(), cluster[0].connect());
    let (old, both) = (&certificates.authority, certificates.authority.pem() + &next.pem());
    let writer = Writer::start(&cluster);
    let mut watchers: Vec<_> = cluster.iter().map(Server::connect).collect();
    for (serial, issuer, trusted) in
        [(1u64, old, old.pem()), (2, old, both.clone()), (3, &next, both), (4, &next, next.pem())]
    {
        certificates.replace(&issuer.issue_with("node", |it| it.serial_number = Some(serial.into())), &trusted);
        for watcher in &mut watchers {
            eventually_equal("it is loaded", || watcher.info("tls_server_cert_serial"), format!("0{serial}"));
        }
        // A new replication link works at every step.
        assert_eq!(connected.ask("CLIENT KILL TYPE replica"), "1");
        connected.ok("SET step done");
        assert_eq!(connected.ask("WAIT 1 0"), "1");
    }
    assert_eq!(writer.finish(), 0);
    assert_eq!(cluster[0].ask("PING"), "(closed)");
    let old_certificate = redis::TlsCertificates { root_cert: Some(next.pem().into()), ..old_client };
    let answer = Client::connect_with_tls(cluster[0].port(), &old_certificate).map(|mut client| client.ask("PING"));
    assert_ne!(answer.unwrap_or_default(), "PONG");

    // So do new bus links, with a node that never knew the old authority.
    let client = next.client(Some(&next.issue("client")));
    cluster.iter_mut().for_each(|node| node.tls = Some(client.clone()));
    cluster[1].restart();
    await_following(&cluster[1], &cluster[0]);
    cluster.switch_over(0, 1);
    cluster.await_agreement();
}
