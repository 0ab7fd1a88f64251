//! The file that a Sentinel starts from, and keeps its state in.

use std::fs;

use slotwise_tests::{Port, Program, Server};

use crate::fixture::{prepare_sentinel, start_sentinel};

#[test]
fn a_rewrite_keeps_order_and_comments_and_redis_can_read_it() {
    let server = Server::node("");
    let port = server.port();
    let head = |quorum| format!("# ours\nsentinel parallel-syncs m 2\nsentinel monitor m 127.0.0.1 {port} {quorum}\n");
    let sentinel = start_sentinel(&head(2));
    let mut client = sentinel.connect();
    assert_eq!(client.call(("SENTINEL", "SET", "m", "quorum", 3, "auth-pass", "a \"b\" #c")), "OK");
    let text = fs::read_to_string(sentinel.path("sentinel.conf")).unwrap();
    assert!(text.starts_with(&head(3)) && text.contains(r#"sentinel auth-pass m "a \"b\" #c""#), "{text}");
    client.ok("SENTINEL FLUSHCONFIG");
    let again = fs::read_to_string(sentinel.path("sentinel.conf")).unwrap();
    assert_eq!(again.lines().count(), text.lines().count(), "{again}");

    // And back again, after they have rewritten it. Redis 7.0 would write that password without its quotes.
    client.ok("SENTINEL SET m auth-pass plain");
    let id = client.ask("SENTINEL MYID");
    let mut successor = sentinel;
    for program in [Program::Redis, Program::Valkey, Program::Slotwise] {
        successor.program = program;
        successor.restart();
        assert_eq!([successor.ask("SENTINEL MYID"), successor.ask("SENTINEL FLUSHCONFIG")], [id.as_str(), "OK"]);
        assert!(successor.ask("SENTINEL MASTER m").contains("quorum, 3,"));
    }
}

#[test]
fn what_it_has_saved_wins_over_an_included_file() {
    let server = Server::node("");
    let monitor = |quorum| format!("sentinel monitor m 127.0.0.1 {} {quorum}\n", server.port());
    let mut sentinel = prepare_sentinel(&(monitor(2) + "include template.conf\n"));
    fs::write(sentinel.path("template.conf"), monitor(1)).unwrap();
    sentinel.restart();
    assert!(sentinel.ask("SENTINEL MASTER m").contains("quorum, 2,"));
}

#[test]
fn a_bad_start_names_its_cause() {
    let port = Port::reserve();
    let monitor = format!("sentinel monitor m 127.0.0.1 {} 2", port.number);
    for (arguments, line, cause) in [
        ("sentinel.conf", "", "sentinel.conf:1: 'sentinel': this is a Sentinel's file; start with --sentinel"),
        ("--sentinel", "", "a Sentinel needs a config file"),
        ("sentinel.conf --sentinel", "cluster-enabled yes", "takes neither cluster-enabled nor replicaof"),
        ("sentinel.conf --sentinel", "sentinel quorum m x", "sentinel.conf:2: 'sentinel quorum': expected a positive"),
        ("sentinel.conf --sentinel", "sentinel notification-script m gone", "script \"gone\" is missing"),
    ] {
        let mut sentinel = prepare_sentinel(&format!("{monitor}\n{line}\n"));
        sentinel.arguments = arguments.split(' ').map(str::to_owned).collect();
        sentinel.spawn();
        assert!(!sentinel.wait_for_exit().success() && sentinel.log().contains(cause), "no {cause:?}");
    }
}

#[test]
fn a_failed_save_is_reported_and_shutdown_writes_no_snapshot() {
    let mut sentinel = start_sentinel("");
    fs::create_dir(sentinel.path("sentinel.conf.tmp")).unwrap();
    assert!(sentinel.ask("SENTINEL FLUSHCONFIG").starts_with("ERR Failed to save config file: cannot rewrite"));
    sentinel.ask("SHUTDOWN SAVE");
    assert!(sentinel.wait_for_exit().success() && !sentinel.path("dump.rdb").exists());
}
