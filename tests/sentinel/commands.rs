//! Replies, beside those of Valkey's and Redis's Sentinels.

use std::collections::BTreeSet;

use redis::Value;
use slotwise_tests::{Client, Program, Server, eventually_equal, render};

use crate::fixture::{Plan, start_sentinel};

/// They change from moment to moment, or from one Sentinel to the next.
fn is_variable(field: &str) -> bool {
    field.starts_with("last-")
        || field.ends_with("-time")
        || field.ends_with("-offset")
        || field.starts_with("link-p")
        || field == "info-refresh"
}

/// The fields of each member, in the order given, with the members sorted.
fn members(client: &mut Client, line: &str, is_shown: fn(&str) -> bool) -> Vec<Vec<String>> {
    let members: Vec<Vec<Value>> =
        redis::from_redis_value(client.value(line.split(' ').collect::<Vec<_>>()).unwrap()).unwrap();
    let field = |pair: &[Value]| match render(&pair[0]) {
        name if is_shown(&name) => format!("{name}={}", render(&pair[1])),
        name => name,
    };
    let mut members: Vec<Vec<String>> = members.iter().map(|fields| fields.chunks(2).map(field).collect()).collect();
    members.sort();
    members
}

#[test]
fn replies_are_those_of_the_other_sentinels() {
    let group = Plan { sentinels: &[Program::Slotwise, Program::Valkey, Program::Redis], ..Plan::default() }.start();
    let (mut ours, port) = (group.sentinels[0].connect(), group.servers[0].port());
    for peer in &group.sentinels[1..] {
        let mut theirs = peer.connect();
        let steady: fn(&str) -> bool = |field| !is_variable(field);
        let only_flags: fn(&str) -> bool = |field| field == "flags";
        for (line, is_shown) in [
            ("SENTINEL MASTERS", steady),
            ("SENTINEL REPLICAS mymaster", steady),
            ("SENTINEL SENTINELS mymaster", only_flags),
        ] {
            let differences = || {
                let both = [&mut ours, &mut theirs].map(|client| members(client, line, is_shown));
                Some(both).filter(|[ours, theirs]| ours != theirs)
            };
            eventually_equal(line, differences, None);
        }
        assert_eq!(ours.info("master0"), theirs.info("master0"));
        for line in [
            "ROLE",
            "PUBLISH news text",
            "SENTINEL DEBUG",
            "SENTINEL DEBUG ping-period 0",
            "SENTINEL DEBUG nothing 1",
            "SENTINEL CKQUORUM mymaster",
            "SENTINEL GET-MASTER-ADDR-BY-NAME mymaster",
            "SENTINEL GET-MASTER-ADDR-BY-NAME nobody",
            "SENTINEL MASTER nobody",
            "SENTINEL FAILOVER nobody",
            "SENTINEL REMOVE nobody",
            "SENTINEL RESET nobody*",
            "SENTINEL PENDING-SCRIPTS",
            "SENTINEL INFO-CACHE nobody",
            "SENTINEL SIMULATE-FAILURE help",
            "SENTINEL SET mymaster quorum 0",
            "SENTINEL SET mymaster colour red",
            "SENTINEL SET mymaster quorum",
            "SENTINEL CONFIG GET announce-port",
            "SENTINEL CONFIG SET announce-port many",
            "SENTINEL CONFIG SET colour red",
            &format!("SENTINEL MONITOR mymaster 127.0.0.1 {port} 2"),
            &format!("SENTINEL MONITOR other 127.0.0.1 {port} 0"),
            &format!("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {port} 0 *"),
            &format!("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {port} 5 {}", "a".repeat(40)),
            &format!("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {port} 5 {}", "b".repeat(40)),
        ] {
            assert_eq!(ours.ask(line), theirs.ask(line), "for {line} on {:?}", peer.program);
        }
    }
}

#[test]
fn every_subcommand_of_the_other_sentinels_exists_and_is_in_the_manual() {
    let group = Plan { sentinels: &[Program::Slotwise, Program::Valkey, Program::Redis], ..Plan::default() }.start();
    let names = |sentinel: &Server| -> BTreeSet<String> {
        let names = sentinel.connect().value(("COMMAND", "LIST", "FILTERBY", "PATTERN", "sentinel|*"));
        redis::from_redis_value(names.unwrap()).unwrap()
    };
    let ours = names(&group.sentinels[0]);
    assert_eq!(ours, group.sentinels[1..].iter().flat_map(names).collect());
    assert!(ours.contains("sentinel|failover"));
    let (_, manual) = include_str!("../../docs/sentinel.md").split_once("## Commands and events").unwrap();
    for name in ours.iter().map(|name| name["sentinel|".len()..].to_uppercase()) {
        assert!(manual.contains(&format!("`{name}`")) || manual.contains(&format!("`{name} ")), "{name}");
    }
}

#[test]
fn a_sentinel_says_what_it_is_and_has_no_commands_for_data() {
    let sentinel = start_sentinel("");
    let mut client = sentinel.connect();
    for line in ["GET k", "SELECT 0", "CONFIG GET port", "REPLICAOF NO ONE", "EVAL return 0", "DEBUG SLEEP 0"] {
        assert!(client.ask(line).starts_with("ERR unknown command"), "{line}");
    }
    let info = client.ask("INFO everything");
    let titles: Vec<&str> = info.lines().filter_map(|line| line.strip_prefix("# ")).collect();
    assert_eq!(titles, ["Server", "Clients", "Stats", "CPU", "Sentinel"]);
    assert_eq!(client.info("redis_mode"), "sentinel");
    assert!(client.ask("HELLO").ends_with("mode, sentinel, modules, []]"));
}

#[test]
fn primaries_come_and_go_and_a_refused_change_changes_nothing() {
    let group = Plan { sentinels: &[Program::Slotwise], ..Plan::default() }.start();
    let mut client = group.sentinels[0].connect();
    assert!(client.ask("SENTINEL SET mymaster quorum 7 parallel-syncs x").starts_with("ERR Invalid argument 'x'"));
    assert!(client.ask("SENTINEL SET mymaster quorum 7 notification-script /bin/sh").contains("is denied"));
    assert!(client.call(("SENTINEL", "SET", "mymaster", "auth-pass", "a\nport 1")).contains("control characters"));
    assert!(client.ask("SENTINEL MASTER mymaster").contains("quorum, 1,"));
    assert!(client.ask("SENTINEL CONFIG SET loglevel debug announce-port x").starts_with("ERR Invalid value"));
    assert_eq!(client.ask("SENTINEL CONFIG GET log*"), "[loglevel, notice]");
    client.ok("SENTINEL CONFIG SET loglevel warning announce-port 7");
    assert_eq!(client.ask("SENTINEL CONFIG GET log* *port"), "[announce-port, 7, loglevel, warning]");

    assert_eq!(client.ask("SENTINEL RESET my*"), "1");
    group.settle();
    client.ok("SENTINEL REMOVE mymaster");
    eventually_equal("its links close", || group.servers[0].ask("CLIENT LIST").contains("name=sentinel-"), false);
    client.ok(&format!("SENTINEL MONITOR mymaster 127.0.0.1 {} 1", group.servers[0].port()));
    group.settle();
    assert_eq!(client.ask("SENTINEL INFO-CACHE").matches("# Replication").count(), 3);
}
