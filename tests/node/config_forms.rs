//! What starts both peers starts a node, and what a node rewrites starts both peers.

use std::collections::BTreeMap;

use slotwise_tests::{Program, Server};

const PEERS: [Program; 2] = [Program::Redis8, Program::Valkey];

fn start(program: Program, file: &[u8], flags: &[&str]) -> Server {
    let mut server = Server::prepare(program, "./node.conf");
    std::fs::write(server.path("node.conf"), file).unwrap();
    server.arguments.extend(flags.iter().map(|flag| (*flag).to_owned()));
    server.restart();
    server
}

fn settings(server: &Server) -> BTreeMap<String, Vec<u8>> {
    redis::from_redis_value(server.connect().value(("CONFIG", "GET", "*")).unwrap()).unwrap()
}

#[test]
fn flags_that_no_shell_has_touched_mean_what_they_do_to_the_peers() {
    for flags in [
        ["--save", r#""""#],
        ["--save", "''"],
        ["--save", r#""60" '1'"#],
        ["--shutdown-on-sigterm", r#""nosave""#],
        ["--maxmemory", ""],
        ["--maxmemory", "mb"],
        ["--maxmemory-clients", ""],
        ["--unixsocketperm", ""],
        ["--bind", r#""127.0.0.1""#],
        ["--client-output-buffer-limit", r#""normal" 1gb "" 3"#],
        ["--latency-tracking-info-percentiles", r#""""#],
        ["--masterauth", r#""""#],
        ["--databases", "100000"],
    ] {
        let [ours, theirs] = [Program::Slotwise, Program::Valkey]
            .map(|program| start(program, b"", &flags).connect().call(("CONFIG", "GET", &flags[0][2..])));
        assert_eq!(ours, theirs, "{flags:?}");
    }
}

#[test]
fn files_start_it_however_they_were_saved() {
    for file in [
        &b"timeout 5\n\0\0\0"[..],
        b"timeout 5\0\n",
        b"\x0btimeout 5 \x0b\n",
        b"syslog-ident caf\xe9\npidfile caf\xe9.pid\ntimeout 5",
        b"rename-command FLUSHALL #secret\ntimeout 5\r\r\n",
    ] {
        for program in [Program::Slotwise, Program::Valkey] {
            assert_eq!(start(program, file, &[]).ask("CONFIG GET timeout"), "[timeout, 5]", "{}", file.escape_ascii());
        }
    }
}

#[test]
fn a_rewritten_file_starts_both_peers() {
    let file = b"replicaof 127.0.0.1 1\ntls-protocols \"TLSv1.2 TLSv1.3\"\nuser app on >secret ~app:* +get\n";
    let node = start(Program::Slotwise, file, &["--enable-protected-configs", "yes"]);
    let mut client = node.connect();
    client.ok("REPLICAOF NO ONE");
    // As a tool does that writes back all that it has read.
    for (name, value) in settings(&node) {
        assert_eq!(client.call(("CONFIG", "SET", &name, value)), "OK", "{name}");
    }
    client.ok("CONFIG SET maxmemory-clients 10% notify-keyspace-events KEA");
    client.ok("CONFIG REWRITE");
    let rewritten = std::fs::read_to_string(node.path("node.conf")).unwrap();
    assert!(!rewritten.contains("replicaof"), "{rewritten}");
    for peer in PEERS {
        let peer = start(peer, rewritten.as_bytes(), &["--dir", "."]);
        assert_eq!(peer.connect().info("role"), "master");
        assert_eq!(peer.ask("AUTH app secret"), "OK");
    }
}
