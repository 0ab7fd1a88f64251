//! `slotwise up` with real nodes. `slotwise-node` must have been built, so that it lies beside `slotwise`.

mod commands;
mod durability;
mod harness;
mod healing;
mod monitoring;
mod resharding;
mod security;
mod writer;

use std::net::TcpStream;

use harness::{Up, slot_counts, slotwise, write_spec};
use rustix::process::{Signal, kill_process};
use slotwise_operator::api::{Phase, RedisClusterStatus, Role};

fn is_listening(status: &RedisClusterStatus) -> bool {
    status.nodes.iter().any(|node| TcpStream::connect(node.address.as_ref().unwrap()).is_ok())
}

#[test]
fn follows_edits_and_stops_on_ctrl_c() {
    let mut up = Up::start("{}");
    assert_eq!((slot_counts(&up.ready()), &*up.ready().ready), (vec![5461, 5461, 5462], "6/6"));
    let proxy = format!("redis-cli -p {} -a", up.printed("-p").unwrap().parse::<u16>().unwrap() + 1000);
    assert!(up.output().contains(&proxy));
    let shown = slotwise(&up.folder).arg("status").output().unwrap().stdout;
    assert!(String::from_utf8(shown).unwrap().starts_with("c: Ready, 6/6 nodes ready\n"));
    let second = slotwise(&up.folder).args(["up", "cluster.yaml"]).output().unwrap();
    assert!(String::from_utf8(second.stderr).unwrap().contains("another `slotwise up` is using"));

    write_spec(&up.folder, "{shards: 0}");
    up.until("the refusal", || up.output().contains("spec.shards must be from 1 to 500").then_some(()));
    up.edit("{shards: 4}");
    assert_eq!(slot_counts(&up.ready()), [4096; 4]);
    assert!(up.output().contains(" of 4096)"), "progress is shown");
    up.edit("{shards: 2, replicasPerShard: 2}");
    let status = up.ready();
    assert_eq!((slot_counts(&status), status.nodes.len()), (vec![8192; 2], 6));
    up.assert_keys_intact();

    assert!(up.signal(Signal::INT).success());
    assert!(!is_listening(&status));
}

/// Then the ordinal that has become the primary is removed.
#[test]
fn a_primary_that_restarts_empty_follows_its_replica() {
    let mut up = Up::start("{config: {cluster-node-timeout: 60000}}");
    let before = up.ready().nodes;
    kill_process(up.pid(&before[0]), Signal::KILL).unwrap();
    let after = up.status_when(|it| it.phase == Phase::Ready && it.nodes[0].role == Some(Role::Replica)).nodes;
    assert_eq!((&after[0].id, &after[1].slots), (&before[0].id, &before[0].slots));
    up.assert_keys_intact();

    up.edit("{config: {cluster-node-timeout: 60000}, replicasPerShard: 0}");
    assert_eq!(up.ready().nodes.iter().map(|node| &*node.name).collect::<Vec<_>>(), ["c-0-0", "c-1-0", "c-2-0"]);
    up.assert_keys_intact();
}

/// A replica's folder, then the very first node's; with a majority to vote, and without.
#[test]
fn a_node_that_loses_its_folder_joins_its_shard_again() {
    for shards in [3, 1] {
        let up = Up::start(&format!("{{shards: {shards}}}"));
        for index in [1, 0] {
            let lost = up.ready().nodes.remove(index);
            up.destroy(&[(&lost, up.pid(&lost))]);
            let nodes = up.status_when(|it| it.phase == Phase::Ready && it.nodes[index].id != lost.id).nodes;
            assert_eq!(nodes[index].role, Some(Role::Replica));
            for node in &nodes {
                let table: String = redis::cmd("CLUSTER").arg("NODES").query(&mut up.connect(node)).unwrap();
                assert!(!table.contains(lost.id.as_ref().unwrap()), "{table}");
            }
            up.assert_keys_intact();
        }
    }
}

#[test]
fn settings_apply_live_or_by_a_rollout_that_keeps_the_keys() {
    let mut up = Up::start("{shards: 1, replicasPerShard: 0, auth: {enabled: false}}");
    let spec = |rest: &str| format!("{{shards: 1, replicasPerShard: 0, auth: {{enabled: false}}, {rest}}}");
    let pid = up.pid(&up.ready().nodes[0]);

    up.edit(&spec("config: {timeout: 300}"));
    assert_eq!(up.setting("timeout"), ["300"]);
    for (config, complaint) in [("{timeout: soon}", "'timeout'"), ("{no-such-thing: 1}", "no-such-thing")] {
        up.edit(&spec(&format!("config: {config}")));
        assert!(up.status_when(|status| status.phase == Phase::Blocked).message.contains(complaint));
    }
    up.edit(&spec("config: {timeout: 400}"));
    assert_eq!((up.setting("timeout"), up.pid(&up.ready().nodes[0])), (vec!["400".to_owned()], pid));

    up.edit(&spec("config: {io-threads: 2}, resources: {limits: {memory: 1Gi}}"));
    assert_eq!(["timeout", "io-threads", "maxmemory"].map(|name| up.setting(name)), [["0"], ["2"], ["805306368"]]);
    up.assert_keys_intact();
}

#[test]
fn with_storage_the_keys_outlast_the_run() {
    let mut up = Up::start("{shards: 2, storage: {size: 1Gi}}");
    assert!(up.signal(Signal::INT).success());

    write_spec(&up.folder, "{shards: 2}");
    let refusal = slotwise(&up.folder).args(["up", "cluster.yaml"]).output().unwrap();
    assert!(String::from_utf8(refusal.stderr).unwrap().contains("holds saved data"));

    write_spec(&up.folder, "{shards: 1, storage: {size: 1Gi}}");
    up.start_again();
    assert_eq!(slot_counts(&up.ready()), [16384]);
    up.assert_keys_intact();
}

#[cfg(target_os = "linux")]
#[test]
fn no_node_outlives_a_killed_supervisor() {
    let mut up = Up::start("{shards: 1, replicasPerShard: 0}");
    let status = up.ready();
    up.signal(Signal::KILL);
    up.until("the node to end", || (!is_listening(&status)).then_some(()));
}

#[cfg(target_os = "linux")]
#[test]
fn a_start_right_after_a_kill_gets_the_same_ports() {
    for spec in ["{shards: 2}", "{shards: 2, storage: {size: 1Gi}}"] {
        let mut up = Up::start(spec);
        let addresses = |up: &Up| up.ready().nodes.into_iter().map(|node| node.address).collect::<Vec<_>>();
        let before = addresses(&up);
        up.signal(Signal::KILL);
        up.start_again();
        assert_eq!(addresses(&up), before);
    }
}

#[test]
fn a_replica_that_loses_only_its_identity_joins_as_a_new_one() {
    for durability in ["Async", "Sync"] {
        let up = Up::start(&format!("{{shards: 2, durability: {durability}, storage: {{size: 1Gi}}}}"));
        let lost = up.ready().nodes.remove(1);
        let pid = up.pid(&lost);
        kill_process(pid, Signal::STOP).unwrap();
        std::fs::remove_file(up.path("0-1/nodes.conf")).unwrap();
        kill_process(pid, Signal::KILL).unwrap();
        let nodes = up.status_when(|it| it.phase == Phase::Ready && it.nodes[1].id != lost.id).nodes;
        assert_eq!(nodes[1].role, Some(Role::Replica));
        assert_eq!(up.ask::<u64>(&nodes[1], "DBSIZE"), up.ask::<u64>(&nodes[0], "DBSIZE"));
        up.assert_keys_intact();
    }
}

#[test]
fn a_dry_run_names_a_setting_that_a_node_would_refuse() {
    let folder = tempfile::TempDir::new().unwrap();
    let dry_run = |config: &str| {
        write_spec(&folder, &format!("{{config: {config}}}"));
        let output = slotwise(&folder).args(["up", "cluster.yaml", "--dry-run"]).output().unwrap();
        (output.status.success(), String::from_utf8(output.stderr).unwrap())
    };
    assert_eq!(dry_run("{maxmemory-policy: allkeys-lru, save: '60 1 10 100'}"), (true, String::new()));
    for name in ["maxmemory-polcy", "maxmemory"] {
        let (is_accepted, complaint) = dry_run(&format!("{{{name}: allkeys-lru}}"));
        assert!(!is_accepted && complaint.contains(&format!("spec.config.{name}: ")), "{complaint}");
    }
}

#[test]
fn with_cross_slot_the_proxy_takes_any_keys_together() {
    let up = Up::start("{shards: 1, crossSlot: true}");
    let mut proxy = up.ready().nodes.remove(1);
    let address: std::net::SocketAddr = proxy.address.unwrap().parse().unwrap();
    proxy.address = Some(format!("{}:{}", address.ip(), address.port() + 1000));
    assert_eq!(up.ask::<u8>(&proxy, "MSETNX a 1 b 2"), 1);
}
