use serde_json::json;

use crate::harness::{Cluster, primaries, resource};

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn scales_out_and_in_and_loses_a_primary_under_load() {
    let cluster = Cluster::prepare("scaling", "cache");
    cluster.create(json!({}));
    assert_eq!(cluster.checked_slot_counts(), [5461, 5461, 5462]);
    let workload = cluster.start_workload(200_000);

    let progress = cluster.history_of("reshard", || {
        cluster.kubectl("scale rdc/cache --replicas=5");
        cluster.nodes_when(|nodes| primaries(nodes).len() == 5);
    });
    let midway = progress.iter().find(|reshard| reshard["slotsMoved"].as_u64() > Some(0));
    assert!(midway.is_some_and(|reshard| reshard["slotsTotal"] == 16384 - 3 * 3277), "{progress:?}");
    assert_eq!(cluster.checked_slot_counts(), [3276, 3277, 3277, 3277, 3277]);

    cluster.kubectl("scale rdc/cache --replicas=2");
    cluster.wait_ready();
    assert_eq!(
        cluster.kubectl("get statefulsets,pdb -o jsonpath={.items[*].metadata.name}"),
        "cache-0 cache-1 cache-0 cache-1"
    );

    let selector = cluster.kubectl("get rdc/cache --subresource=scale -o jsonpath={.status.selector}");
    let nodes = cluster.nodes();
    let names: Vec<&str> = primaries(&nodes).iter().map(|node| node["name"].as_str().unwrap()).collect();
    assert_eq!(
        cluster.kubectl(&format!("get pods -l {selector} -o jsonpath={{.items[*].metadata.name}}")),
        names.join(" ")
    );
    let deleted = primaries(&nodes)[0];
    cluster.kubectl(&format!("delete pod/{}", names[0]));
    let after = cluster.nodes_when(|nodes| nodes.iter().all(|node| node["id"] != deleted["id"]));
    assert_eq!(primaries(&after)[0]["slots"], deleted["slots"]);

    workload.assert_nothing_lost();
    assert_eq!(cluster.checked_slot_counts(), [8192, 8192]);
    let row = cluster.kubectl("get rdc/cache --no-headers");
    assert_eq!(row.split_whitespace().take(4).collect::<Vec<_>>(), ["cache", "2", "4/4", "Ready"]);
    let events = cluster.kubectl("events --for rdc/cache");
    assert!(["Creating", "Resharding", "Removing shard 4"].iter().all(|text| events.contains(text)), "{events}");
}

/// It ends with a deletion that retains the volumes.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_shard_that_is_removed_and_added_again_starts_clean() {
    let cluster = Cluster::prepare("again", "cache");
    cluster.create(json!({"shards": 4, "replicasPerShard": 0, "storage": {"size": "1Gi"}}));
    cluster.kubectl("exec client -- slotwise-workload cache 5000");
    let before = cluster.nodes();
    cluster.edit(json!({"shards": 3})).unwrap();
    cluster.nodes().iter().for_each(|node| assert_eq!(cluster.redis(node, "FLUSHALL"), "OK"));
    cluster.edit(json!({"shards": 4})).unwrap();
    let after = cluster.nodes();
    assert_ne!(after[3]["id"], before[3]["id"]);
    assert!(after.iter().all(|node| cluster.redis(node, "DBSIZE") == "0"));
    assert_eq!(cluster.checked_slot_counts(), [4096; 4]);

    cluster.kubectl("delete rdc/cache --cascade=foreground --timeout=180s");
    cluster.kubectl("wait --for=delete pods -l app.kubernetes.io/instance=cache --timeout=180s");
    assert_eq!(cluster.kubectl("get pvc -o jsonpath={.items[*].status.phase}"), ["Bound"; 4].join(" "));
    cluster.apply(&resource("cache", json!({"shards": 4, "replicasPerShard": 0, "storage": {"size": "1Gi"}}))).unwrap();
    assert_eq!(cluster.nodes()[3]["id"], after[3]["id"]);
    cluster.kubectl(&format!("delete namespace {} --timeout=180s", cluster.namespace));
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_plain_client_of_the_proxy_sees_no_error_through_a_scale_out() {
    let cluster = Cluster::prepare("proxy", "cache");
    cluster.create(json!({"shards": 1, "proxy": {"type": "NodePort", "annotations": {"team": "shop"}}}));
    assert_eq!(
        cluster.kubectl("get service/cache-proxy -o jsonpath={.spec.type},{.metadata.annotations.team}"),
        "NodePort,shop"
    );
    let workload = cluster.start_plain_workload(50_000);
    cluster.edit(json!({"shards": 3})).unwrap();
    cluster.nodes_when(|nodes| primaries(nodes).len() == 3);
    assert_eq!(cluster.checked_slot_counts(), [5461, 5461, 5462]);
    let written = 50_000 + workload.assert_nothing_lost()["acknowledged"].as_u64().unwrap();
    assert_eq!(cluster.kubectl("exec client -- redis-cli -h cache-proxy DBSIZE"), written.to_string());
}
