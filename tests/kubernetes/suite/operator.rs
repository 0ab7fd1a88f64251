use serde_json::{Value, json};

use crate::harness::{Afterwards, Cluster, leader, operator_metric, resource, run, says, toolbox, until};

const RELEASE: &str = concat!(
    "slotwise ",
    env!("CARGO_MANIFEST_DIR"),
    "/../../charts/slotwise-operator --namespace slotwise-system --wait"
);

/// A leader that is deleted by force may not get to give up its lease.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn another_replica_finishes_a_reshard_when_the_leader_is_killed() {
    let cluster = Cluster::prepare_alone("leader", "cache");
    cluster.create(json!({"shards": 1, "replicasPerShard": 0}));
    let (workload, first) = (cluster.start_workload(50_000), leader());
    cluster.edit(json!({"shards": 3})).unwrap();
    cluster.status_when(|status| status["reshard"]["slotsMoved"].as_u64() > Some(0));
    run(&format!("kubectl -n slotwise-system delete pod/{first} --force"));
    until("another leader", || (leader() != first).then_some(()));
    cluster.nodes();
    assert_eq!((operator_metric("leader"), cluster.checked_slot_counts()), (1.0, vec![5461, 5461, 5462]));
    workload.assert_nothing_failed();
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn upgrading_or_removing_the_operator_restarts_only_clusters_that_ask_for_it() {
    let staying = Cluster::prepare_alone("staying", "cache");
    let (following, unwatched) = (staying.beside("following", "cache"), staying.beside("unwatched", "cache"));
    let _restored = Afterwards(format!("helm upgrade --install --reset-values {RELEASE}"));
    following.apply(&resource("cache", json!({"shards": 1, "followOperatorImage": true}))).unwrap();
    staying.create(json!({"shards": 1}));
    following.nodes();
    let (workload, pods) = (staying.start_workload(1000), staying.pods("metadata.uid"));
    staying.kubectl("label rdc/cache team=shop");

    let watched = format!("watchNamespaces={{{},{}}}", staying.namespace, following.namespace);
    run(&format!("helm upgrade {RELEASE} --set nodeImage.tag=next --set logFormat=json --set {watched}"));
    following.status_when(|status| status["defaultImage"] == "slotwise-node:next");
    unwatched.apply(&resource("cache", json!({}))).unwrap();
    following.nodes();
    assert_eq!(following.pods("spec.containers[0].image"), "slotwise-node:next slotwise-node:next");
    assert_eq!(unwatched.kubectl("get rdc/cache -o jsonpath={.status}"), "");
    unwatched.kubectl("delete rdc/cache");
    let log = run(&format!("kubectl -n slotwise-system logs {}", leader()));
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["span"]["namespace"] == following.namespace.as_str()), "{log}");

    run("helm uninstall slotwise --namespace slotwise-system --wait");
    assert_eq!(staying.pods("metadata.uid"), pods);
    workload.assert_nothing_failed();
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_silent_node_and_an_unreadable_resource_hold_up_no_other_cluster() {
    let cluster = Cluster::prepare("silent", "cache");
    let pod =
        json!({"shareProcessNamespace": true, "containers": [toolbox("toolbox")], "terminationGracePeriodSeconds": 5});
    cluster.create(json!({"shards": 1, "replicasPerShard": 0, "podTemplate": {"spec": pod}}));
    cluster.signal(&cluster.nodes()[0], "STOP");
    cluster.status_when(|status| says(status, "does not answer"));

    // The API server takes this for a time, and the operator does not.
    cluster.apply(&resource("odd", json!({"paused": true}))).unwrap();
    cluster.kubectl("wait --for=jsonpath={.status.phase}=Paused rdc/odd --timeout=180s");
    let patch = json!({"status": {"certificateExpires": "2030-01-01T00:00:00+99:00"}});
    cluster.kubectl(&format!("patch rdc/odd --subresource=status --type=merge --patch={patch}"));
    let log = || run(&format!("kubectl -n slotwise-system logs {}", leader()));
    until("the operator to stumble on it", || log().contains("cannot read the resource").then_some(()));

    cluster.apply(&resource("other", json!({"shards": 1, "replicasPerShard": 0}))).unwrap();
    cluster.kubectl("wait --for=condition=Ready rdc/other --timeout=180s");
}
