//! The real `redis-cli --cluster`, on bare nodes.

use slotwise_tests::{Program, eventually};

use crate::fixture::{Cluster, await_following, id, lone};
use crate::writer::Writer;

#[track_caller]
fn manage(line: &str) -> String {
    let output = Program::Redis.cli().arg("--cluster").args(line.split(' ')).arg("--cluster-yes").output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{line}:\n{text}");
    text
}

#[test]
fn redis_cli_creates_grows_reshards_and_shrinks_a_cluster() {
    let mut cluster = Cluster((0..6).map(|_| lone(Program::Slotwise, "")).collect());
    let addresses: Vec<_> = cluster.iter().map(|node| node.address()).collect();
    let seed = &addresses[0];
    manage(&format!("create {} --cluster-replicas 1", addresses.join(" ")));
    cluster.await_agreement();
    cluster.fill(5000);
    let writer = Writer::start(&cluster);

    cluster.extend([lone(Program::Slotwise, ""), lone(Program::Slotwise, "")]);
    let (old, new) = (id(&cluster[0]), id(&cluster[6]));
    manage(&format!("add-node {} {seed}", cluster[6].address()));
    eventually("the seed knows the new node", || cluster[0].ask("CLUSTER NODES").contains(&new));
    manage(&format!("add-node {} {seed} --cluster-slave --cluster-master-id {new}", cluster[7].address()));
    await_following(&cluster[7], &cluster[6]);
    cluster.await_agreement();

    manage(&format!("reshard {seed} --cluster-from {old} --cluster-to {new} --cluster-slots 30"));
    cluster.await_agreement();
    assert_ne!(cluster[6].ask("DBSIZE"), "0");
    manage(&format!("reshard {seed} --cluster-from {new} --cluster-to {old} --cluster-slots 30"));
    cluster.await_agreement();
    for _ in 0..2 {
        let leaving = cluster.pop().unwrap();
        manage(&format!("del-node {seed} {}", id(&leaving)));
        assert_eq!(leaving.connect().field("CLUSTER INFO", "cluster_known_nodes"), "1");
    }
    cluster.await_agreement();

    let report = manage(&format!("check {seed}"));
    assert!(report.contains("All nodes agree") && report.contains("All 16384 slots covered"), "{report}");
    assert_eq!(writer.finish(), 0);
    cluster.assert_filled(5000);
}
