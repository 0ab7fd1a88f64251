//! A cluster of Redis 8.8 moves in under writes, by each of the ways in `docs/moving.md`.

use std::fs;

use slotwise_tests::Program::{Redis8, Slotwise, Valkey};
use slotwise_tests::cluster::{Cluster, id, lone};
use slotwise_tests::{Server, await_following, eventually_equal};

use crate::data::{Contents, assert_has_library, assert_same, contents, fill, run};
use crate::load::Load;
use crate::tool::{Tool, backup, import, restore, text, url};

const SHARDS: usize = 3;
const SETTINGS: &str = "--cluster-allow-replica-migration no --appendonly yes --stream-idmp-duration 5000";
const RESENT: &str = "XADD orders IDMPAUTO shop * item book count 12";

const WRITES: &[&str] = &[
    "XADD jobs:% 1-* job #",
    "XADD jobs:% KEEPREF MAXLEN ~ 200 LIMIT 100 1-* job #",
    "XADD jobs:% ACKED MAXLEN 25 1-* job #",
    "XTRIM jobs:% MINID 1-3 DELREF",
    "XREADGROUP GROUP workers first COUNT 2 STREAMS jobs:% >",
    "XNACK jobs:% workers FAIL IDS 2 1-# 1-1#",
    "XCLAIM jobs:% workers first 0 1-#",
    "XACKDEL jobs:% workers ACKED IDS 2 1-# 1-2#",
    "XDELEX jobs:% IDS 1 1-1#",
    "XADD events:% MAXLEN 20 IDMP producer-% message-# * number #",
    "HSETEX session:% FIELDS 1 field-# value EX 100000",
    "HEXPIRE session:% 200000 FIELDS 1 field-# GT",
    "HINCRBYFLOAT session:% score 0.5",
    "HGETEX session:% PERSIST FIELDS 1 field-#",
    "HGETDEL session:% FIELDS 1 field-#",
    "INCREX {%}:limit UBOUND 500 EX 100000 ENX",
    "SET {%}:flag # IFNE 3",
    "DELEX {%}:flag IFEQ #",
    "MSETEX 2 {%}:one # {%}:two x# EX 100000",
    "BITOP DIFF {%}:bits {%}:one {%}:two",
    "SADD {%}:members #",
    "ZINCRBY {%}:ranks 1.5 #",
    "ZUNIONSTORE {%}:counts 2 {%}:members {%}:ranks AGGREGATE COUNT",
];

/// With the id of a message that its producer may send again.
fn filled_cluster(nodes: usize) -> (Cluster, String) {
    let cluster = Cluster::of(&vec![Redis8; nodes], SHARDS, SETTINGS);
    let mut client = cluster.client();
    fill(&mut client, true);
    for number in 0..6 {
        run(&mut client, &format!("XGROUP CREATE jobs:{number} workers 0 MKSTREAM"));
        run(&mut client, &format!("XGROUP CREATECONSUMER jobs:{number} workers first"));
    }
    let id = resend(&cluster);
    (cluster, id)
}

fn resend(cluster: &Cluster) -> String {
    redis::cmd("XADD").arg(RESENT.split(' ').skip(1).collect::<Vec<_>>()).query(&mut cluster.client()).unwrap()
}

#[test]
fn it_moves_in_by_import_and_by_its_files() {
    let (source, id) = filled_cluster(SHARDS);
    let target = Cluster::new(2, 0);
    let load = Load::with(source.client(), WRITES);
    let mut tool = import(&source[..1], &target[0], &[]);
    load.await_more();
    load.finish();
    tool.cut_over();
    let expected = contents(&source);
    assert_same(&contents(&target), &expected);
    assert_has_library(&target);
    assert_eq!(resend(&target), id);
    // Writes that the target refuses are made up for with whole keys, which would hide them.
    assert!(source.iter().all(|node| node.connect().info("cmdstat_dump").is_empty()));

    let restored = Cluster::new(2, 0);
    restore(backup(&source[0]).0.path(), &restored[0], &[]).succeeds();
    assert_same(&contents(&restored), &expected);
    assert_eq!(resend(&restored), id);

    assert_same(&started_from_files(&source, "dump.rdb", ""), &expected);
    assert_same(&started_from_files(&source, "appendonlydir", "--appendonly yes"), &expected);
}

fn started_from_files(source: &Cluster, name: &str, settings: &str) -> Contents {
    let start = |peer: &Server| {
        peer.connect().ok("SAVE");
        let mut node = Server::prepare(Slotwise, settings);
        match peer.path(name).read_dir() {
            Err(_) => _ = fs::copy(peer.path(name), node.path(name)).unwrap(),
            Ok(files) => {
                fs::create_dir(node.path(name)).unwrap();
                for file in files.map(Result::unwrap) {
                    fs::copy(file.path(), node.path(name).join(file.file_name())).unwrap();
                }
            }
        }
        node.restart();
        node
    };
    let nodes: Vec<Server> = source.iter().map(start).collect();
    assert_has_library(&nodes);
    contents(&nodes)
}

/// The old primaries stay as replicas, and take over again at the end, to show what they have.
#[test]
fn it_moves_in_node_by_node() {
    let (mut cluster, message_id) = filled_cluster(SHARDS);
    let mut unwritten = contents(&cluster);
    unwritten.retain(|key, _| !key.starts_with("jobs:"));
    let load = Load::with(cluster.client(), WRITES);
    for shard in 0..SHARDS {
        cluster.push(lone(Slotwise, SETTINGS));
        let (new, old) = (&cluster[SHARDS + shard], &cluster[shard]);
        new.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", old.port()));
        eventually_equal("it can follow", || new.ask(&format!("CLUSTER REPLICATE {}", id(old))), "OK");
        await_following(new, old);
        cluster.await_agreement();
        load.await_more();
        cluster.switch_over(shard, SHARDS + shard);
        cluster.await_agreement();
    }
    load.finish();
    let moved = contents(&cluster);
    assert_has_library(&cluster);
    assert_eq!(resend(&cluster), message_id);
    assert!(unwritten.iter().all(|(key, digest)| moved.get(key) == Some(digest)));
    // A further snapshot, either way, would hide a difference.
    assert_eq!(cluster.iter().map(|node| node.connect().info("sync_full")).collect::<String>(), "111000");

    for shard in 0..SHARDS {
        cluster.switch_over(SHARDS + shard, shard);
        cluster.await_agreement();
    }
    assert_same(&contents(&cluster), &moved);
}

#[test]
fn a_type_that_cannot_be_restored_fails_a_backup_and_an_import() {
    let complaint = r#"key "odd": its type is "array""#;
    let (source, target) = ([Server::start(Redis8, "")], Server::node(""));
    let mut tool = import(&source, &target, &[]);
    run(&mut source[0].connect().0, "ARSET odd 0 a");
    tool.fails_saying(r#"key "odd": at byte 1: its type is "array""#);
    Tool::start(["import", &url(&source[0]), "--to", &url(&target)]).fails_saying(complaint);

    let folder = tempfile::tempdir().unwrap();
    Tool::start(["backup", &url(&source[0]), text(folder.path())]).fails_saying(complaint);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_target_that_cannot_hold_a_stream_says_why() {
    let (source, target) = (Server::start(Redis8, ""), Server::start(Valkey, ""));
    run(&mut source.connect().0, RESENT);
    restore(backup(&source).0.path(), &target, &[]).fails_saying("has streams with idempotent ids");
    assert_eq!(target.ask("DBSIZE"), "0");
}
