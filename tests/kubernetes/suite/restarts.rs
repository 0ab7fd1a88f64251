use serde_json::{Value, json};

use crate::harness::{Cluster, primaries, toolbox};

const KEYS: usize = 20_000;
const RESTARTS: &str = "{.status.containerStatuses[0].restartCount}";

/// The keys that each node holds, once the replicas have them all.
fn key_counts(cluster: &Cluster) -> Vec<String> {
    crate::harness::until("the replicas to catch up", || {
        let counts: Vec<String> = cluster.nodes().iter().map(|node| cluster.redis(node, "DBSIZE")).collect();
        counts.chunks(2).all(|shard| shard[0] == shard[1]).then_some(counts)
    })
}

fn fill(cluster: &Cluster) -> Vec<String> {
    let tally = cluster.kubectl(&format!("exec client -- slotwise-workload cache {KEYS}"));
    assert!(tally.contains(r#""lost":0"#), "{tally}");
    key_counts(cluster)
}

fn field(nodes: &[Value], name: &str) -> Vec<Value> {
    nodes.iter().map(|node| node[name].clone()).collect()
}

/// Two nodes cannot vote, so no election can be what saves the data.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_killed_primary_without_a_volume_does_not_wipe_its_shard() {
    let cluster = Cluster::prepare("killed", "cache");
    let pod = json!({"shareProcessNamespace": true, "containers": [toolbox("toolbox")]});
    cluster.create(json!({"shards": 1, "config": {"cluster-node-timeout": 600_000}, "podTemplate": {"spec": pod}}));
    let (counts, before) = (fill(&cluster), cluster.nodes());

    let victim = usize::from(before[0]["role"] == "replica");
    cluster.signal(&before[victim], "KILL");

    let after = cluster.nodes_when(|nodes| nodes[victim]["role"] == "replica");
    assert_eq!((field(&after, "id"), &after[1 - victim]["slots"]), (field(&before, "id"), &before[victim]["slots"]));
    assert_eq!(key_counts(&cluster), counts);
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn under_sync_no_write_is_lost_when_primaries_are_killed_or_lose_their_volumes() {
    let cluster = Cluster::prepare("sync", "cache");
    let pod = json!({"shareProcessNamespace": true, "containers": [toolbox("toolbox")]});
    cluster
        .create(json!({"shards": 2, "durability": "Sync", "storage": {"size": "1Gi"}, "podTemplate": {"spec": pod}}));
    let workload = cluster.start_workload(KEYS);
    for loses_volume in [false, true] {
        let nodes = cluster.nodes();
        let victim = primaries(&nodes)[0];
        let (index, pod) = (nodes.iter().position(|node| node == victim).unwrap(), victim["name"].as_str().unwrap());
        assert_eq!(victim["inSync"], json!([nodes[index ^ 1]["id"]]));
        cluster.signal(victim, "KILL");
        if loses_volume {
            cluster.kubectl(&format!("delete pvc/data-{pod} pod/{pod} --wait=false"));
            cluster.nodes_when(|nodes| nodes[index]["id"] != victim["id"]);
        } else {
            cluster.kubectl(&format!("wait pod/{pod} --timeout=180s --for=jsonpath={RESTARTS}=1"));
            cluster.kubectl(&format!("wait pod/{pod} --timeout=180s --for=condition=Ready"));
        }
    }
    workload.assert_nothing_lost();
}

/// It ends with a deletion in the foreground, which takes the volumes too.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn nodes_come_back_with_and_without_their_volumes() {
    let cluster = Cluster::prepare("volumes", "cache");
    cluster.create(json!({"storage": {"size": "1Gi", "whenDeleted": "Delete"}}));
    let counts = fill(&cluster);

    for (index, pod) in [(3, "cache-1-1"), (0, "cache-0-0")] {
        let lost = cluster.nodes()[index]["id"].clone();
        cluster.kubectl(&format!("delete pvc/data-{pod} pod/{pod} --wait=false"));
        let nodes = cluster.nodes_when(|nodes| nodes[index]["id"] != lost);
        assert!(nodes.iter().all(|node| !cluster.redis(node, "CLUSTER NODES").contains(lost.as_str().unwrap())));
    }
    assert_eq!(key_counts(&cluster), counts);

    let before = cluster.nodes();
    cluster.kubectl("delete pods -l app.kubernetes.io/instance=cache");
    let after =
        cluster.nodes_when(|nodes| nodes.iter().zip(&before).all(|(new, old)| new["address"] != old["address"]));
    assert_eq!((field(&after, "id"), key_counts(&cluster)), (field(&before, "id"), counts));
    assert_eq!(cluster.checked_slot_counts(), [5461, 5461, 5462]);

    cluster.kubectl("delete rdc/cache --cascade=foreground --timeout=180s");
    cluster.kubectl("wait --for=delete pvc --all --timeout=180s");
}
