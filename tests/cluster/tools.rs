//! Every verb of the real `redis-cli --cluster` and `valkey-cli --cluster`, on bare nodes.

use std::io::Write;
use std::process::Stdio;

use redis::Commands;
use slotwise_tests::cluster::{Cluster, id, lone};
use slotwise_tests::{Program, Server, await_following, eventually};

use crate::writer::Writer;

#[track_caller]
fn manage(tool: Program, line: &str) -> String {
    let mut command = tool.cli();
    command.arg("--cluster").args(line.split(' ')).arg("--cluster-yes");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // `fix` asks even so. The other verbs may have ended by now.
    let _ = child.stdin.take().unwrap().write_all("yes\n".repeat(10).as_bytes());
    let output = child.wait_with_output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{tool:?} {line}:\n{text}");
    text
}

#[track_caller]
fn assert_clean(tool: Program, cluster: &Cluster) {
    cluster.await_agreement();
    let report = manage(tool, &format!("check {} --cluster-search-multiple-owners", cluster[0].address()));
    assert!(report.contains("All nodes agree") && report.contains("All 16384 slots covered"), "{report}");
}

#[test]
fn the_tools_create_grow_reshard_and_shrink_a_cluster() {
    for tool in Program::PEERS {
        let mut cluster = Cluster((0..6).map(|_| lone(Program::Slotwise, "")).collect());
        let addresses: Vec<_> = cluster.iter().map(|node| node.address()).collect();
        let seed = &addresses[0];
        manage(tool, &format!("create {} --cluster-replicas 1", addresses.join(" ")));
        cluster.await_agreement();
        cluster.fill(5000);
        let writer = Writer::start(&cluster);

        // `rebalance` trips over a primary that turns into a replica with its last slot, on any server.
        cluster.extend([(); 2].map(|()| lone(Program::Slotwise, "--cluster-allow-replica-migration no")));
        let (old, new) = (id(&cluster[0]), id(&cluster[6]));
        manage(tool, &format!("add-node {} {seed}", cluster[6].address()));
        eventually("all know the new node", || {
            cluster[..6].iter().all(|node| node.ask("CLUSTER NODES").contains(&new))
        });
        manage(tool, &format!("add-node {} {seed} --cluster-slave --cluster-master-id {new}", cluster[7].address()));
        await_following(&cluster[7], &cluster[6]);
        cluster.await_agreement();

        manage(tool, &format!("reshard {seed} --cluster-from {old} --cluster-to {new} --cluster-slots 30"));
        cluster.await_agreement();
        assert_ne!(cluster[6].ask("DBSIZE"), "0");
        manage(tool, &format!("rebalance {seed} --cluster-weight {new}=0"));
        cluster.await_agreement();
        assert_eq!(cluster[0].connect().field("CLUSTER INFO", "cluster_size"), "3");
        for _ in 0..2 {
            let leaving = cluster.pop().unwrap();
            manage(tool, &format!("del-node {seed} {}", id(&leaving)));
            assert_eq!(leaving.connect().field("CLUSTER INFO", "cluster_known_nodes"), "1");
        }
        assert_clean(tool, &cluster);
        assert_eq!(writer.finish(), 0);
        cluster.assert_filled(5000);
    }
}

#[test]
fn the_tools_fix_open_and_uncovered_slots() {
    for tool in Program::PEERS {
        let cluster = Cluster::new(3, 0);
        let (mut source, mut target) = (cluster[0].connect(), cluster[1].connect());
        let both = || cluster.client().mget::<_, (u8, u8)>(&["{b}moved", "{b}left"]).unwrap();
        source.ok("MSET {b}moved 1 {b}left 2");
        target.ok(&format!("CLUSTER SETSLOT 3300 IMPORTING {}", id(&cluster[0])));
        source.ok(&format!("CLUSTER SETSLOT 3300 MIGRATING {}", id(&cluster[1])));
        source.ok(&format!("MIGRATE 127.0.0.1 {} {{b}}moved 0 60000", cluster[1].port()));
        manage(tool, &format!("fix {}", cluster[0].address()));
        assert_clean(tool, &cluster);
        assert_eq!(both(), (1, 2));

        // The owner goes first, or it would tell the others again.
        let owner = usize::from(source.ask("GET {b}left") != "2");
        [owner, 1 - owner, 2].into_iter().for_each(|node| drop(cluster[node].ask("CLUSTER DELSLOTS 3300")));
        manage(tool, &format!("fix {}", cluster[0].address()));
        assert_clean(tool, &cluster);
        assert_eq!(both(), (1, 2));
    }
}

#[test]
fn the_tools_import_describe_configure_and_back_up() {
    for tool in Program::PEERS {
        let nodes = (0..3).map(|_| {
            let mut node = Server::prepare(Program::Slotwise, "node.conf");
            std::fs::write(node.path("node.conf"), "cluster-enabled yes\n").unwrap();
            node.restart();
            node
        });
        let cluster = Cluster(nodes.collect());
        manage(tool, &format!("create {}", cluster.iter().map(Server::address).collect::<Vec<_>>().join(" ")));
        cluster.await_agreement();
        let (seed, source) = (cluster[0].address(), Server::start(tool, ""));
        source.connect().call(("EVAL", "for n = 0, 299 do redis.call('SET', 'key:' .. n, n) end", 0));
        manage(tool, &format!("import {seed} --cluster-from {} --cluster-copy", source.address()));
        cluster.assert_filled(300);

        assert!(manage(tool, &format!("info {seed}")).contains("300 keys in 3 "));
        assert_eq!(manage(tool, &format!("call {seed} PING")).matches(": PONG").count(), 3);
        assert!(manage(tool, &format!("set-timeout {seed} 17000")).contains("3 OK, 0 ERR"));
        assert!(std::fs::read_to_string(cluster[2].path("node.conf")).unwrap().contains("cluster-node-timeout 17000"));

        let folder = tempfile::tempdir().unwrap();
        manage(tool, &format!("backup {seed} {}", folder.path().display()));
        let files = std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
        let keys_in = |file| {
            let mut reader = Server::prepare(tool, "");
            std::fs::copy(file, reader.path("dump.rdb")).unwrap();
            reader.restart();
            reader.ask("DBSIZE").parse::<usize>().unwrap()
        };
        assert_eq!(files.filter(|file| file.extension().unwrap() == "rdb").map(keys_in).sum::<usize>(), 300);
    }
}

#[test]
fn valkey_cli_reshards_atomically() {
    let cluster = Cluster::new(3, 0);
    cluster.fill(1000);
    let (seed, from, to) = (cluster[0].address(), id(&cluster[0]), id(&cluster[1]));
    let slots = format!("--cluster-from {from} --cluster-to {to} --cluster-slots 4000");
    manage(Program::Valkey, &format!("reshard {seed} {slots} --cluster-use-atomic-slot-migration"));
    cluster.await_agreement();
    assert_eq!(cluster[0].ask("GET b"), format!("MOVED 3300 {}", cluster[1].address()));
    cluster.assert_filled(1000);
}
