//! Bad input on the bus, and in `nodes.conf`.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use slotwise_tests::cluster::{Cluster, id, lone};
use slotwise_tests::{PATIENCE, Program, Server};

const HEADER_BYTES: usize = 2256;

/// A header from a stranger, with this type and count of gossip entries, and then the body.
fn packet(kind: u16, gossip_count: u16, body: &[u8]) -> Vec<u8> {
    let length = (HEADER_BYTES + body.len()) as u32;
    let mut packet =
        [&b"RCmb"[..], &length.to_be_bytes(), &[0, 1, 0, 0], &kind.to_be_bytes(), &gossip_count.to_be_bytes()].concat();
    packet.resize(HEADER_BYTES, 0);
    packet[40..80].fill(b'f');
    [&packet, body].concat()
}

/// What the node sends before the link is closed.
fn exchange(node: &Server, bytes: &[u8], hangs_up: bool) -> Vec<u8> {
    let (mut stream, mut answer) = (TcpStream::connect(("127.0.0.1", node.port() + 10_000)).unwrap(), Vec::new());
    stream.set_read_timeout(Some(PATIENCE / 4)).unwrap();
    // The node may close before it has read everything.
    let _ = stream.write_all(bytes);
    if hangs_up {
        let _ = stream.shutdown(Shutdown::Write);
    }
    let ending = stream.read_to_end(&mut answer).map_err(|cause| cause.kind());
    assert!(matches!(ending, Ok(_) | Err(std::io::ErrorKind::ConnectionReset)), "the link stays open: {ending:?}");
    answer
}

#[test]
fn a_malformed_packet_closes_its_link_and_harms_nothing() {
    let cluster = Cluster::new(2, 0);
    let altered = |offset: usize, bytes: &[u8]| {
        let mut packet = packet(0, 0, &[]);
        packet[offset..][..bytes.len()].copy_from_slice(bytes);
        packet
    };
    let malformed = [
        b"PING\r\n".to_vec(),
        altered(4, &[0, 0, 0, 20]),
        altered(4, &[255; 4]),
        altered(8, &[0, 9]),
        altered(40, b"no id\n"),
        altered(2214, &[0, 1]),
        packet(0, u16::MAX, &[]),
        packet(3, 0, b"short"),
        packet(4, 0, &[255; 8]),
        packet(4, 0, &vec![0; 4 << 20])[..3 << 20].to_vec(),
        packet(7, 0, &[0; 100]),
        packet(9, 0, &[255; 13]),
    ];
    malformed.iter().for_each(|packet| assert_eq!(exchange(&cluster[0], packet, false), []));

    let mut rng = fastrand::Rng::with_seed(1);
    for kind in (0..13).filter(|kind| *kind != 2).cycle().take(200) {
        let body: Vec<u8> = (0..[0, 40, 104, 2096][rng.usize(..4)]).map(|_| rng.alphanumeric() as u8).collect();
        let packet = packet(kind, rng.u16(..2), &body);
        exchange(&cluster[0], &packet[..if rng.bool() { packet.len() } else { rng.usize(..packet.len()) }], true);
    }
    cluster.await_agreement();
    cluster[0].connect().ok("SET b v");
}

#[test]
fn a_damaged_or_shared_state_file_stops_the_start() {
    let mut first = lone(Program::Slotwise, "");
    let path = first.path("nodes.conf");
    let mut second =
        Server::prepare(Program::Slotwise, &format!("--cluster-enabled yes --cluster-config-file {}", path.display()));
    second.spawn();
    assert!(!second.wait_for_exit().success());
    assert!(second.log().contains("another node is using"));

    let damaged = format!("{} :1@2 myself,master - 0 0 0 connected 99999\n", id(&first));
    first.kill();
    std::fs::write(&path, &damaged).unwrap();
    first.spawn();
    assert!(!first.wait_for_exit().success());
    assert!(first.log().contains("nodes.conf is damaged: line 1: \"99999\" is not a slot"));
    assert_eq!(std::fs::read_to_string(&path).unwrap(), damaged);
}

#[test]
fn a_state_file_that_cannot_be_written_is_reported_and_written_later() {
    let node = lone(Program::Slotwise, "");
    // Until its first save has ended, the name is taken.
    node.connect().ok("CLUSTER SAVECONFIG");
    std::fs::create_dir(node.path("nodes.conf.tmp")).unwrap();
    assert!(node.ask("CLUSTER ADDSLOTS 7").starts_with("ERR the change is made, but not saved yet: cannot write"));
    std::fs::remove_dir(node.path("nodes.conf.tmp")).unwrap();
    node.connect().ok("CLUSTER SAVECONFIG");
    assert!(std::fs::read_to_string(node.path("nodes.conf")).unwrap().contains("connected 7\n"));
}

#[test]
fn takes_over_the_state_file_of_redis_and_valkey() {
    for peer in Program::PEERS {
        let mut node = lone(peer, "--cluster-announce-hostname node.example");
        node.connect().ok("CLUSTER ADDSLOTSRANGE 0 16383");
        node.connect().ok("CLUSTER SAVECONFIG");
        let before = id(&node);
        node.program = Program::Slotwise;
        node.restart();
        assert_eq!((id(&node), node.ask("SET k v")), (before, "OK".into()));
    }
}
