//! Which version of RDB a node writes, how small it is, and what it does with one that it cannot load.

use std::fs;

use slotwise_tests::Program::{self, Redis, Redis8, Slotwise, Valkey};
use slotwise_tests::{Server, eventually_equal, follow, replica_of, start_replica};

use crate::contents::pick;
use crate::reports::{await_log, number, syncs};

/// Each step needs a newer version than the one before. The file beside it is what a node wrote then.
const STEPS: [(&str, &str, &[u8]); 4] = [
    ("XADD s 1-1 a 1; XADD s 2-1 a 2; XGROUP CREATE s g 0; XREADGROUP GROUP g busy STREAMS s >", "REDIS0010", &[]),
    ("XGROUP CREATECONSUMER s g idle", "REDIS0011", include_bytes!("golden/streams-11.rdb")),
    (
        "XCFGSET s IDMP-MAXSIZE 7; XIDMPRECORD s shop order 2-1; HSETEX h PXAT 99999999999999 FIELDS 1 f v",
        "REDIS0013",
        include_bytes!("golden/streams-13.rdb"),
    ),
    ("XNACK s g FATAL IDS 1 1-1", "REDIS0014", include_bytes!("golden/streams-14.rdb")),
];

fn run_all(server: &Server, lines: &str) {
    let mut client = server.connect();
    for line in lines.split("; ") {
        let reply = client.ask(line);
        assert!(!reply.starts_with("ERR") && !reply.starts_with("NOGROUP"), "{line}: {reply}");
    }
}

fn saved(server: &Server) -> Vec<u8> {
    server.connect().ok("SAVE");
    fs::read(server.path("dump.rdb")).unwrap()
}

fn started_from(program: Program, file: &[u8]) -> Server {
    let mut server = Server::prepare(program, "");
    fs::write(server.path("dump.rdb"), file).unwrap();
    server.restart();
    server
}

#[test]
fn streams_are_written_whole_in_the_oldest_version_that_holds_them() {
    let node = Server::node("");
    let version = || String::from_utf8(saved(&node)[..9].to_vec()).unwrap();
    let groups =
        |server: &Server| pick(&server.connect().value(("XINFO", "STREAM", "s", "FULL")).unwrap(), &["groups"]);
    for ((lines, expected, golden), oldest_peer) in STEPS.into_iter().zip([Redis, Valkey, Redis8, Redis8]) {
        run_all(&node, lines);
        assert_eq!(version(), expected);
        let file = saved(&node);
        assert_eq!(started_from(Slotwise, &file).ask("XINFO STREAM s FULL"), node.ask("XINFO STREAM s FULL"));
        let peer = started_from(oldest_peer, &file);
        for line in ["XRANGE s - +", "XPENDING s g", "EXISTS h"] {
            assert_eq!(peer.ask(line), node.ask(line), "{expected}: {line}");
        }
        if oldest_peer != Redis {
            assert_eq!(groups(&peer).replace("nacked-count, 0, ", ""), groups(&node));
        }
        if !golden.is_empty() {
            let earlier = started_from(Slotwise, golden);
            assert_eq!((&saved(&earlier)[..9], earlier.ask("DEBUG DIGEST")), (&file[..9], node.ask("DEBUG DIGEST")));
        }
    }
    let undoing = [
        ("COPY s copy; XCLAIM s g busy 0 1-1; SWAPDB 0 1", "REDIS0014"),
        ("SELECT 1; RENAME copy h", "REDIS0014"),
        ("SELECT 1; SET h text", "REDIS0013"),
        ("SELECT 1; DEL s; XGROUP CREATE s g 0 MKSTREAM; XGROUP CREATECONSUMER s g idle", "REDIS0011"),
        ("SELECT 1; XGROUP DELCONSUMER s g idle", "REDIS0010"),
    ];
    for (lines, expected) in undoing {
        run_all(&node, lines);
        assert_eq!(version(), expected, "after {lines}");
    }
}

#[test]
fn redis_7_gets_streams_without_active_times() {
    let node = Server::node("");
    run_all(&node, &[STEPS[0].0, STEPS[1].0].join("; "));
    let replica = replica_of(Redis, &node, "");
    let target = Server::start(Redis, "");
    node.connect().ok(&format!("MIGRATE 127.0.0.1 {} s 0 60000 COPY", target.port()));
    for copy in [replica, target] {
        assert_eq!(copy.ask("XINFO GROUPS s"), node.ask("XINFO GROUPS s"));
    }
}

#[test]
fn valkey_is_dropped_while_a_stream_has_what_only_redis_8_knows() {
    let node = Server::node("");
    run_all(&node, STEPS[0].0);
    let replica = replica_of(Valkey, &node, "");
    run_all(&node, "XNACK s g FAIL IDS 1 1-1; SET later 1");
    await_log(&node, "the data has streams with idempotent ids or released entries");
    assert_eq!(replica.ask("GET later"), "(nil)");
    run_all(&node, "XACK s g 1-1");
    eventually_equal("the new copy", || replica.ask("GET later"), "1");
    assert_eq!(number(&replica, "unexpected_error_replies"), 0);
}

#[test]
fn a_message_that_redis_has_seen_is_recognised_here_and_the_other_way() {
    for (first, second) in [(Redis8, Slotwise), (Slotwise, Redis8)] {
        let primary = Server::start(first, "--stream-idmp-duration 5000");
        let sends = ["XADD s IDMP p m * a 1", "XADD s IDMPAUTO p * a 12 long-name 3", "XADD s IDMPAUTO q * b x"];
        let early = primary.ask(sends[0]);
        let replica = replica_of(second, &primary, "");
        let mut client = primary.connect();
        let ids = sends.map(|line| client.ask(line));
        assert_eq!((&ids[0], client.ask("WAIT 1 0")), (&early, "1".to_owned()));
        replica.connect().ok("REPLICAOF NO ONE");
        assert_eq!(sends.map(|line| replica.ask(line)), ids);
        assert_eq!(replica.ask("XADD s IDMPAUTO p * long-name 3 a 12"), ids[1]);
        assert_eq!((replica.ask("XLEN s"), syncs(&primary)), ("3".to_owned(), (1, 0)));
    }
}

#[test]
fn files_syncs_and_payloads_are_compressed_unless_that_is_switched_off() {
    let sizes = ["yes", "no"].map(|setting| {
        let node = Server::node(&format!("--rdbcompression {setting}"));
        let mut client = node.connect();
        for (number, repeats) in [10, 50, 10_000].into_iter().enumerate() {
            let text = "ebb-and-flow".repeat(repeats);
            run_all(&node, &format!("SET t{number} {text}; RPUSH l {text}; HSET h {number} {text}; XADD s * f {text}"));
        }
        let file = saved(&node);
        let replica = Server::start(Valkey, "");
        follow(&replica, &node);
        for copy in [&started_from(Redis, &file), &replica] {
            for line in ["MGET t0 t1 t2", "LRANGE l 0 -1", "HMGET h 0 1 2", "XRANGE s - +"] {
                assert!(copy.ask(line) == client.ask(line), "{line}");
            }
        }
        [file.len(), number(&node, "total_net_repl_output_bytes") as usize, client.bytes(("DUMP", "t2")).len()]
    });
    let [compressed, plain] = sizes;
    assert!(compressed.iter().zip(plain).all(|(compressed, plain)| compressed * 20 < plain), "{sizes:?}");
}

#[test]
fn a_type_that_we_lack_stops_the_load_and_is_named() {
    for (write, complaint) in [
        ("ARSET odd 0 a", r#"key "odd": its type is "array""#),
        ("VADD odd VALUES 1 1 element", r#"key "odd": its type is "vectorset""#),
    ] {
        let source = Server::start(Redis8, "");
        run_all(&source, &format!("DEBUG POPULATE 100; {write}"));
        let mut node = Server::prepare(Slotwise, "");
        fs::write(node.path("dump.rdb"), saved(&source)).unwrap();
        node.spawn();
        assert!(!node.wait_for_exit().success() && node.log().contains(complaint), "{}", node.log());

        let replica = start_replica(Slotwise, &source, "");
        await_log(&replica, complaint);
        assert_eq!(replica.connect().info("master_link_status"), "down");
        eventually_equal("what it has kept", || replica.ask("DBSIZE"), "0");

        let refusal = Server::node("").connect().call(("RESTORE", "odd", 0, source.connect().bytes(("DUMP", "odd"))));
        assert!(refusal.contains(complaint.split_once(": ").unwrap().1), "{refusal}");
    }
}

#[test]
fn a_file_with_a_modules_own_record_and_none_of_its_keys_loads() {
    let record = b"\xf7\x81\x7e\xdf\xe2\x9d\xd7\xb1\xd0\x17\x02\x01\x02\0\0";
    let node = started_from(Slotwise, &[b"REDIS0012", &record[..], b"\0\x01k\x01v\xff", &[0; 8]].concat());
    assert_eq!(node.ask("GET k"), "v");
    assert!(node.log().contains(r#"Leaving out what the module "ft_index0""#), "{}", node.log());
}
