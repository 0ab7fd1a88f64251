//! What the tools and the system around a node expect of it.

use std::process::Command;

use slotwise_tests::{Program, Server, eventually, eventually_equal, replica_of};

#[test]
fn test_tools_find_the_lines_that_they_wait_for() {
    let node = Server::node("--unixsocket node.sock");
    for way in ["tcp", "unix"] {
        eventually(way, || node.log().contains(&format!("* Ready to accept connections {way}\n")));
    }
    let version = Command::new(Program::Slotwise.server()).arg("--version").output().unwrap().stdout;
    let version = String::from_utf8(version).unwrap();
    let [ours, claimed] = ["slotwise_version", "redis_version"].map(|name| node.connect().info(name));
    assert!(version.starts_with(&format!("slotwise-node {ours} v={claimed} ")), "{version}");
}

#[test]
fn info_has_each_field_of_both_peers_or_the_manual_says_why_not() {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/monitoring.md")).unwrap();
    let patterns: Vec<&str> = manual.split("## Fields that `INFO` lacks").nth(1).unwrap().split('`').collect();
    let [ours, redis, valkey] = [Program::Slotwise, Program::Redis8, Program::Valkey].map(|program| {
        let info = Server::start(program, "").ask("INFO");
        info.lines().filter_map(|line| Some(line.split_once(':')?.0.to_owned())).collect::<Vec<_>>()
    });
    let is_listed = |name: &str| patterns.iter().any(|it| slotwise_resp::glob::matches(it.as_bytes(), name.as_bytes()));
    let lacking = redis.iter().filter(|name| valkey.contains(name) && !ours.contains(name) && !is_listed(name));
    assert_eq!(lacking.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn the_figures_that_exporters_read_are_real() {
    let node = Server::node("");
    let mut client = node.connect();
    client.ok("DEBUG POPULATE 20000 key 500");
    let mut figure = |name: &str| client.info(name).parse::<f64>().unwrap_or_else(|_| panic!("{name} is missing"));
    assert!((10e6..100e6).contains(&figure("allocator_active")));
    assert!((10e6..200e6).contains(&figure("allocator_resident")));
    assert!(figure("used_cpu_user_main_thread") + figure("used_cpu_sys_main_thread") > 0.0);
    eventually("the replies show as a rate", || figure("instantaneous_output_kbps") > 0.0);
    client.ok("DEBUG RELOAD");
    assert_eq!(client.info("rdb_last_load_keys_loaded"), "20000");
}

#[test]
fn tracked_reads_are_counted_until_their_keys_change() {
    let node = Server::node("");
    let mut readers = [node.connect(), node.connect()];
    for reader in &mut readers {
        reader.ok("CLIENT TRACKING ON");
        reader.ask("MGET a b a");
    }
    assert_eq!(node.connect().info("tracking_total_items"), "4");
    node.connect().ok("SET a 1");
    assert_eq!(node.connect().info("tracking_total_items"), "2");
}

#[test]
fn an_errors_code_is_counted_under_its_own_bytes() {
    let node = Server::node("");
    let mut client = node.connect();
    let _ = node.connect().value(("EVAL", r"return redis.error_reply('\255\254MY-CODE:x oops')", 0));
    assert_eq!(client.bytes(("INFO", "errorstats")), b"# Errorstats\r\nerrorstat_\xff\xfeMY-CODE_x:count=1\r\n");
}

#[test]
fn a_writable_replica_frees_its_own_keys_and_leaves_its_primarys() {
    let primary = Server::node("");
    primary.connect().ok("DEBUG SET-ACTIVE-EXPIRE 0");
    let replica = replica_of(Program::Slotwise, &primary, "--replica-read-only no");
    primary.connect().ok("SET theirs 1 PX 500");
    eventually_equal("the key has come", || replica.ask("DBSIZE"), "1");
    let mut client = replica.connect();
    client.call(("EVAL", "for i = 1, 2000 do redis.call('set', i, i, 'px', 600) end", 0));
    for line in [
        "SET lasting 1",
        "SET spared 1 PX 600000",
        "PERSIST spared",
        "HSETEX h PX 600 FIELDS 1 f v",
        "COPY 1 copy DB 1",
    ] {
        assert!(["OK", "1", "0"].contains(&client.ask(line).as_str()), "{line}");
    }
    eventually_equal("only three keys are left", || client.ask("DBSIZE"), "3");
    eventually_equal("the copy is gone", || client.info("db1"), "");
    eventually_equal("nothing is remembered", || client.info("slave_expires_tracked_keys"), "0");
}

#[test]
#[cfg(target_os = "linux")]
fn links_leave_from_the_source_address() {
    let primary = Server::node("");
    let replica = replica_of(Program::Slotwise, &primary, "--bind-source-addr 127.0.0.9");
    assert!(primary.connect().info("slave0").starts_with("ip=127.0.0.9,"));
    replica.connect().ok("CONFIG SET bind-source-addr 127.0.0.10");
    assert_eq!(primary.ask("CLIENT KILL TYPE replica"), "1");
    eventually("it is back", || primary.connect().info("slave0").starts_with("ip=127.0.0.10,"));
}

#[test]
#[cfg(target_os = "linux")]
fn names_resolve_whatever_modules_the_system_has() {
    let primary = Server::node("");
    let mut replica = Server::prepare(Program::Slotwise, &format!("--replicaof a.localhost {}", primary.port()));
    let sources = "hosts: files myhostname\ngroup: systemd files\n";
    std::fs::write(replica.path("nsswitch.conf"), sources).unwrap();
    let script =
        r#"mount --bind nsswitch.conf /etc/nsswitch.conf && exec "$0" "$@" --unixsocket s --unixsocketgroup root"#;
    replica.launcher = ["unshare", "--map-root-user", "--mount", "sh", "-c", script].map(str::to_owned).into();
    replica.restart();
    slotwise_tests::await_link(&replica);
    replica.connect().ok("REPLICAOF NO ONE");
    replica.connect().ok("SET key 1");
    assert!(replica.ask("MIGRATE nowhere.invalid 1 key 0 100").starts_with("IOERR"));
}
