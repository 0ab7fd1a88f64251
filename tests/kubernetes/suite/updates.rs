use std::time::Duration;

use serde_json::json;

use crate::harness::{Cluster, until};

fn setting(cluster: &Cluster, name: &str) -> Vec<String> {
    let get = |node| cluster.redis(node, &format!("CONFIG GET {name}")).lines().last().unwrap().to_owned();
    cluster.nodes().iter().map(get).collect()
}

/// Changed settings, a bad image and growing volumes.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn every_field_can_change_under_load() {
    let cluster = Cluster::prepare("updates", "cache");
    let password = json!({"password": "a \"quoted\" päss word"});
    cluster
        .apply(&json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "mine"}, "stringData": password}))
        .unwrap();
    cluster.create(json!({"shards": 1, "auth": {"secretName": "mine"}, "storage": {"size": "1Gi"}}));
    let workload = cluster.start_workload(10_000);
    let first_pods = cluster.pods("metadata.uid");

    cluster.edit(json!({"config": {"maxmemory-policy": "sometimes"}})).unwrap();
    let status = cluster.status_when(|status| status["phase"] == "Blocked");
    assert!(status["message"].as_str().unwrap().contains("maxmemory-policy"), "{status}");
    let config = json!({"maxmemory-policy": "volatile-lru", "save": "900 1 300 100000"});
    cluster.edit(json!({"config": config, "storage": {"size": "2Gi"}})).unwrap();
    assert_eq!(setting(&cluster, "maxmemory-policy"), ["volatile-lru"; 2]);
    assert_eq!(cluster.kubectl("get pvc -o jsonpath={.items[*].spec.resources.requests.storage}"), "2Gi 2Gi");
    assert_eq!(cluster.pods("metadata.uid"), first_pods);

    cluster
        .edit(json!({"image": "slotwise-node:missing", "podTemplate": {"spec": {"containers": [never_pull()]}}}))
        .unwrap();
    let status = cluster.status_when(|status| status["message"].as_str().unwrap().contains("ErrImageNeverPull"));
    assert_eq!(status["ready"], "1/2");
    cluster.edit(json!({"image": "slotwise-node:next", "resources": {"limits": {"memory": "400Mi"}}})).unwrap();
    assert_eq!(setting(&cluster, "maxmemory"), ["314572800"; 2]);
    assert_eq!(setting(&cluster, "save"), ["900 1 300 100000"; 2]);
    assert_eq!(cluster.pods("spec.containers[0].image"), "slotwise-node:next slotwise-node:next");

    // The rollout has left the primary on the ordinal that must go.
    assert_eq!(cluster.nodes()[1]["role"], "primary");
    cluster.edit(json!({"replicasPerShard": 0})).unwrap();
    assert_eq!(cluster.nodes().len(), 1);
    until("the claim to go", || {
        (cluster.kubectl("get pvc -o name") == "persistentvolumeclaim/data-cache-0-0").then_some(())
    });
    cluster.edit(json!({"replicasPerShard": 2})).unwrap();
    assert_eq!(cluster.nodes().len(), 3);
    workload.assert_nothing_lost();
}

fn never_pull() -> serde_json::Value {
    json!({"name": "node", "imagePullPolicy": "Never"})
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn the_longest_name_runs_and_nothing_is_written_at_rest() {
    let cluster = Cluster::prepare("rest", &"n".repeat(48));
    cluster.create(json!({"shards": 1}));
    cluster.kubectl("wait --for=jsonpath={.status.availableReplicas}=2 statefulsets --all --timeout=180s");
    cluster.kubectl("wait --for=jsonpath={.status.disruptionsAllowed}=1 pdb --all --timeout=180s");
    let longest_label = cluster.pods("metadata.labels.controller-revision-hash").split(' ').next().unwrap().len();
    assert!(longest_label + "499".len() - "0".len() <= 63, "the highest shard's pods could not be created");

    let others = "get rdc,sts,svc,secrets,pdb,events -o jsonpath={.items[*].metadata.resourceVersion}";
    let versions = || (cluster.pods("metadata.resourceVersion"), cluster.kubectl(others));
    let before = versions();
    std::thread::sleep(Duration::from_secs(60));
    assert_eq!(versions(), before);
}
