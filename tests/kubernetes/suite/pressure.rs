use std::time::{Duration, Instant};

use serde_json::json;

use crate::harness::{Cluster, says, until};

/// Little CPU makes the loading slow.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_node_that_loads_for_longer_than_its_liveness_window_is_not_restarted() {
    let cluster = Cluster::prepare("loading", "cache");
    let config = json!({"enable-debug-command": "yes", "appendonly": "no"});
    cluster.create(json!({"shards": 1, "replicasPerShard": 0, "storage": {"size": "1Gi"}, "config": config}));
    let node = cluster.nodes().remove(0);
    assert_eq!(cluster.redis(&node, "DEBUG POPULATE 500000"), "OK");

    // A rollout would copy the data to a second node. This has the same node load it from its volume.
    cluster.edit(json!({"paused": true})).unwrap();
    cluster.status_when(|status| status["phase"] == "Paused");
    let liveness = json!({"periodSeconds": 1, "failureThreshold": 2});
    let container = json!({"name": "node", "livenessProbe": liveness, "resources": {"limits": {"cpu": "50m"}}});
    cluster.kubectl(&format!(
        "patch sts/cache-0 --patch={}",
        json!({"spec": {"template": {"spec": {"containers": [container]}}}})
    ));
    cluster.kubectl("delete pod/cache-0-0");

    cluster.status_when(|status| says(status, "is loading its data"));
    let start = Instant::now();
    assert_eq!(cluster.pods("status.containerStatuses[0].ready"), "false");
    cluster.status_when(|status| status["ready"] == "1/1");
    assert!(start.elapsed() > Duration::from_secs(2), "the loading was too quick to tell");
    assert_eq!(cluster.pods("status.containerStatuses[0].restartCount"), "0");
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_full_node_survives_being_overwritten_during_a_save_and_a_sync() {
    let cluster = Cluster::prepare("memory", "cache");
    cluster.create(json!({
        "shards": 1,
        "replicasPerShard": 0,
        "auth": {"enabled": false},
        "resources": {"limits": {"memory": "256Mi"}},
        "config": {"maxmemory-policy": "allkeys-lru"},
    }));
    let node = cluster.nodes().remove(0);
    // Not the Service, which will lead to the replica too.
    let (ip, _) = node["address"].as_str().unwrap().rsplit_once(':').unwrap();
    let load = format!("exec client -- redis-benchmark -h {ip} -t set -d 8000 -r 40000 -n 15000 -c 4 -P 8 -q");
    let overwrite = || cluster.kubectl(&load);
    until("the node to be full", || {
        overwrite();
        (!cluster.redis(&node, "INFO stats").contains("evicted_keys:0")).then_some(())
    });

    cluster.edit(json!({"replicasPerShard": 1})).unwrap();
    until("the sync to end", || {
        cluster.redis(&node, "BGSAVE");
        overwrite();
        cluster.redis(&node, "INFO replication").contains("state=online").then_some(())
    });
    assert_eq!(cluster.nodes()[0]["id"], node["id"]);
    assert_eq!(cluster.pods("status.containerStatuses[0].restartCount"), "0 0");
}
