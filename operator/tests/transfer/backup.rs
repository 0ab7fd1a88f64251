//! Backups of clusters that are in use, and that change shape.

use serde_json::Value;
use slotwise_tests::Program::{Redis, Slotwise, Valkey};
use slotwise_tests::cluster::{Cluster, id};
use slotwise_tests::{Server, eventually, eventually_equal, render, replica_of};
use tempfile::TempDir;

use crate::data::{assert_has_library, assert_same, contents, fill};
use crate::load::Load;
use crate::tool::{Tool, backup, restore, text, url};

fn of_parts(manifest: &Value, field: &str) -> Vec<Value> {
    manifest["parts"].as_array().unwrap().iter().map(|part| part[field].clone()).collect()
}

#[test]
fn three_shards_saved_from_replicas_under_load_restore_into_five_and_into_one() {
    let source = Cluster::new(3, 1);
    fill(&mut source.client(), true);
    let expected = contents(&source);
    let load = Load::start(source.client());
    let (folder, manifest) = backup(&source[0]);
    load.finish();
    assert_eq!(of_parts(&manifest, "fromReplica"), [true; 3]);

    let (five, one) = (Cluster::new(5, 0), Cluster::new(1, 0));
    for target in [&five, &one] {
        assert_eq!(restore(folder.path(), &target[0], &[]).json()["functionLibraries"], 1);
        assert_has_library(target);
        for stream in ["small:stream", "big:stream"] {
            let groups = |cluster: &Cluster| redis::cmd("XINFO").arg("GROUPS").arg(stream).query(&mut cluster.client());
            assert_eq!(groups(target).map(|value| render(&value)).unwrap(), render(&groups(&source).unwrap()));
        }
    }
    let mut restored = contents(&five);
    assert_same(&contents(&one), &restored);
    assert!(restored.keys().any(|key| key.starts_with("counter:")));
    restored.retain(|key, _| expected.contains_key(key));
    assert_same(&restored, &expected);
}

#[test]
fn data_goes_from_redis_and_valkey_clusters_to_slotwise_and_back() {
    for program in [Redis, Valkey] {
        let (source, ours) = (Cluster::of(&[program; 2], 2, ""), Cluster::new(3, 0));
        fill(&mut source.client(), program == Valkey);
        let expected = contents(&source);
        restore(backup(&source[0]).0.path(), &ours[0], &[]).succeeds();
        assert_same(&contents(&ours), &expected);

        source.iter().for_each(|node| ["FLUSHALL", "FUNCTION FLUSH"].iter().for_each(|line| node.connect().ok(line)));
        restore(backup(&ours[0]).0.path(), &source[1], &[]).succeeds();
        assert_same(&contents(&source), &expected);
        assert_has_library(&source);
    }
}

#[test]
fn a_standalone_server_is_saved_from_a_replica_only_while_that_is_in_sync() {
    let primary = Server::start(Redis, "--repl-diskless-sync no");
    let replica = replica_of(Redis, &primary, "");
    primary.connect().ok("SET a 1");
    assert_eq!(of_parts(&backup(&primary).1, "node"), [replica.address()]);

    // It still answers, but takes no more from its primary.
    replica.connect().ok("CLIENT PAUSE 60000 WRITE");
    primary.connect().ok("SET a 2");
    let (folder, manifest) = backup(&primary);
    assert_eq!(of_parts(&manifest, "node"), [primary.address()]);
    let target = Server::node("");
    restore(folder.path(), &target, &[]).succeeds();
    assert_eq!(target.ask("GET a"), "2");
}

#[test]
fn a_slot_that_is_half_moved_is_saved_once_it_is_whole() {
    for program in [Redis, Valkey, Slotwise] {
        let source = Cluster::of(&[program; 2], 2, "");
        source.fill(100);
        let (mut giver, mut taker) = (source[0].connect(), source[1].connect());
        giver.ok("MSET {b}1 one {b}2 two {b}3 three");
        taker.ok(&format!("CLUSTER SETSLOT 3300 IMPORTING {}", id(&source[0])));
        giver.ok(&format!("CLUSTER SETSLOT 3300 MIGRATING {}", id(&source[1])));
        let migrate =
            |key: &str| source[0].connect().ok(&format!("MIGRATE 127.0.0.1 {} {key} 0 60000", source[1].port()));
        migrate("{b}1");

        let folder = TempDir::new().unwrap();
        let mut tool = Tool::start(["backup", &url(&source[0]), text(folder.path()), "-ojson"]);
        tool.await_saying("the slots 3300 are being moved");
        assert!(!folder.path().join("manifest.json").exists());
        // The first file has this key, and must not bring it back.
        assert_eq!(giver.ask("DEL {b}2"), "1");
        migrate("{b}3");
        [taker, giver].iter_mut().for_each(|node| node.ok(&format!("CLUSTER SETSLOT 3300 NODE {}", id(&source[1]))));
        assert_eq!(tool.json()["parts"][2]["slots"], serde_json::json!([[3300, 3300]]));

        let target = Server::node("");
        restore(folder.path(), &target, &[]).succeeds();
        assert_same(&contents(&[target]), &contents(&source));
    }
}

#[test]
fn backups_taken_while_slots_go_to_and_fro_have_every_key() {
    const KEYS: usize = 3000;
    let source = Cluster::new(2, 1);
    source.fill(KEYS);
    let folders = std::thread::scope(|scope| {
        let backups = scope.spawn(|| [(); 5].map(|()| backup(&source[0]).0));
        let (mut giver, mut taker) = (&source[0], &source[1]);
        while !backups.is_finished() {
            eventually("the slots have moved", || {
                giver.ask(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 0 3999 NODE {}", id(taker)));
                taker.ask("GET b") == "(nil)"
            });
            source.await_agreement();
            (giver, taker) = (taker, giver);
        }
        backups.join().unwrap()
    });
    for folder in folders {
        let target = Server::node("");
        assert_eq!(restore(folder.path(), &target, &[]).json()["keys"], KEYS);
        assert_eq!(target.ask("DBSIZE"), KEYS.to_string());
    }
}

#[test]
fn a_shard_that_has_lost_acknowledged_writes_is_saved_only_once_that_is_accepted() {
    let mut source = Cluster::of(&[Slotwise; 2], 1, "--durability sync");
    eventually_equal("it takes writes", || source[0].ask("SET a 1"), "OK");
    source.iter_mut().for_each(Server::kill);
    source.iter_mut().for_each(Server::restart);

    let folder = TempDir::new().unwrap();
    let mut tool = Tool::start(["backup", &url(&source[0]), text(folder.path()), "-ojson"]);
    tool.await_saying("refused PSYNC");
    eventually("it has tried a few times", || {
        let statistics = source[0].connect().info("cmdstat_cluster|nodes");
        statistics.split(['=', ',']).nth(1).and_then(|calls| calls.parse::<u32>().ok()) > Some(10)
    });
    assert!(tool.is_running() && !folder.path().join("manifest.json").exists());
    assert_eq!(tool.said().matches("is not in sync").count(), 1, "{}", tool.said());
    source[0].connect().ok("CLUSTER FAILOVER TAKEOVER");
    assert_eq!(of_parts(&tool.json(), "keys"), [0]);
}

#[test]
fn a_finished_backup_is_never_overwritten() {
    let source = Server::node("");
    let (folder, _) = backup(&source);
    let before = std::fs::read(folder.path().join("shard-0.rdb")).unwrap();
    source.connect().ok("SET a 1");
    Tool::start(["backup", &url(&source), text(folder.path())]).fails_saying("a backup in that place already");
    assert_eq!(std::fs::read(folder.path().join("shard-0.rdb")).unwrap(), before);
}
