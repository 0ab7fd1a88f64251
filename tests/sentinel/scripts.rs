//! Notification and reconfiguration scripts.

use std::fs;
use std::process::Command;

use slotwise_tests::{Program, Server, eventually, eventually_equal};

use crate::fixture::{Plan, start_sentinel};

/// Another process writes it. A child that another test is starting could hold our file open, and then it would not run.
fn install(sentinel: &Server, name: &str, body: &str) {
    let source = sentinel.path("source");
    fs::write(&source, format!("#!/bin/sh\n{body}\n")).unwrap();
    assert!(Command::new("install").arg(source).arg(sentinel.path(name)).status().unwrap().success());
}

#[test]
fn scripts_hear_of_a_failover() {
    let sentinel_lines = "sentinel deny-scripts-reconfig no";
    let mut group = Plan { sentinels: &[Program::Slotwise], sentinel_lines, ..Plan::default() }.start();
    install(&group.sentinels[0], "record", r#"IFS='|'; echo "$*" >> calls"#);
    group.tell_sentinels("SENTINEL SET mymaster notification-script record client-reconfig-script record");
    let primary = group.kill_server(0);
    let (old, new) = (group.servers[0].port(), group.servers[primary].port());
    for call in [
        format!("+odown|master mymaster 127.0.0.1 {old} #quorum 1/1\n"),
        format!("mymaster|leader|start|127.0.0.1|{old}|127.0.0.1|{new}\n"),
    ] {
        eventually(&call, || fs::read_to_string(group.sentinels[0].path("calls")).unwrap_or_default().contains(&call));
    }
}

#[test]
fn a_script_that_hangs_or_asks_for_it_is_run_again() {
    let server = Server::node("");
    let sentinel =
        start_sentinel(&format!("sentinel deny-scripts-reconfig no\nsentinel monitor m 127.0.0.1 {} 1", server.port()));
    let body = "echo >> runs; case $(wc -l < runs) in 1) exec sleep 60;; 2) exit 1;; *) exit 2;; esac";
    install(&sentinel, "moody", body);
    let mut client = sentinel.connect();
    let refusal = client.ask("SENTINEL SET m notification-script missing");
    assert_eq!(refusal, "ERR Notification script seems non existing or non executable");
    client.ok("SENTINEL DEBUG script-retry-delay 50");
    client.ok("SENTINEL SET m notification-script moody");
    eventually("it runs", || fs::read(sentinel.path("runs")).is_ok_and(|runs| !runs.is_empty()));
    assert!(client.ask("SENTINEL PENDING-SCRIPTS").starts_with("[[argv, [moody, +set, master m 127.0.0.1"));
    client.ok("SENTINEL DEBUG script-max-runtime 2000");
    eventually_equal("it is given up", || client.info("sentinel_scripts_queue_length"), "0");
    assert!(sentinel.log().contains("-script-timeout moody") && sentinel.log().contains("-script-error moody 0 2"));
    assert!(fs::read(sentinel.path("runs")).unwrap().len() >= 3);
}
