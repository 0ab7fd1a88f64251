use serde_json::json;

use crate::harness::Cluster;

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn scales_out_and_in_and_loses_a_primary_under_load() {
    let cluster = Cluster::prepare("scaling", "cache");
    cluster.create(json!({}));
    assert_eq!(cluster.checked_slot_counts(), [5461, 5461, 5462]);
    let workload = cluster.start_workload(200_000);

    cluster.kubectl("scale rdc/cache --replicas=5");
    let status = cluster.status_when(|status| status["reshard"]["slotsMoved"].as_u64() > Some(0));
    assert_eq!(status["reshard"]["slotsTotal"], 16384 - 3 * 3277);
    cluster.wait_ready();
    assert_eq!(cluster.checked_slot_counts(), [3276, 3277, 3277, 3277, 3277]);

    cluster.kubectl("scale rdc/cache --replicas=2");
    cluster.wait_ready();
    assert_eq!(
        cluster.kubectl("get statefulsets,pdb -o jsonpath={.items[*].metadata.name}"),
        "cache-0 cache-1 cache-0 cache-1"
    );

    let selector = cluster.kubectl("get rdc/cache --subresource=scale -o jsonpath={.status.selector}");
    let primaries = cluster.kubectl(&format!("get pods -l {selector} -o name"));
    assert_eq!(primaries, "pod/cache-0-0\npod/cache-1-0");
    let deleted = cluster.nodes().remove(0);
    cluster.kubectl("delete pod/cache-0-0");
    let nodes = cluster.nodes_when(|nodes| nodes[0]["id"] != deleted["id"]);
    assert_eq!(nodes[1]["slots"], deleted["slots"]);

    workload.assert_nothing_lost();
    assert_eq!(cluster.checked_slot_counts(), [8192, 8192]);
    let row = cluster.kubectl("get rdc/cache --no-headers");
    assert_eq!(row.split_whitespace().take(4).collect::<Vec<_>>(), ["cache", "2", "4/4", "Ready"]);
    let events = cluster.kubectl("events --for rdc/cache");
    assert!(["Creating", "Resharding", "remove shard 4"].iter().all(|text| events.contains(text)), "{events}");
}
