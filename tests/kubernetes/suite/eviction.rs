use serde_json::json;

use crate::harness::{Cluster, says, until};

fn evict(cluster: &Cluster, pod: &str) -> Result<String, String> {
    let eviction = json!({"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}});
    let path = format!("/api/v1/namespaces/{}/pods/{pod}/eviction", cluster.namespace);
    cluster.try_kubectl(&format!("create --raw {path} -f -"), &eviction.to_string())
}

/// The primary is made to refuse the sync, so that it lasts for as long as the test needs.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_primary_is_neither_evicted_nor_updated_until_its_replica_is_in_sync() {
    let cluster = Cluster::prepare("eviction", "cache");
    cluster.create(json!({"shards": 1}));
    let (workload, before) = (cluster.start_workload(10_000), cluster.nodes());
    assert_eq!(cluster.redis(&before[0], "ACL SETUSER slotwise-replication -psync"), "OK");

    until("the replica's eviction", || evict(&cluster, "cache-0-1").ok());
    assert!(evict(&cluster, "cache-0-0").unwrap_err().contains("disruption budget"));
    cluster
        .status_when(|status| status["nodes"][1]["role"] == "replica" && status["nodes"][1]["id"] != before[1]["id"]);
    cluster.edit(json!({"image": "slotwise-node:next"})).unwrap();
    let status = cluster.status_when(|status| says(status, "Node 0-1 is not in sync"));
    assert!(evict(&cluster, "cache-0-0").unwrap_err().contains("disruption budget"));
    assert_eq!(status["nodes"][0], before[0]);

    assert_eq!(cluster.redis(&before[0], "ACL SETUSER slotwise-replication +psync"), "OK");
    let updated = cluster.nodes();
    until("the primary's eviction", || evict(&cluster, "cache-0-1").ok());
    cluster.nodes_when(|nodes| nodes[1]["id"] != updated[1]["id"]);
    workload.assert_nothing_lost();
}
