use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::harness::{Afterwards, Cluster, leader, primaries, run, says, until};

fn hosts<'a>(nodes: impl IntoIterator<Item = &'a Value>) -> BTreeSet<String> {
    nodes.into_iter().map(|node| node["host"].as_str().unwrap().to_owned()).collect()
}

fn cordon(hosts: &str) -> Afterwards {
    run(&format!("kubectl cordon {hosts}"));
    Afterwards(format!("kubectl uncordon {hosts}"))
}

/// It ends with a scale-out that stays Pending, and needs three hosts.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn copies_and_primaries_are_spread_and_leave_a_drained_host() {
    let cluster = Cluster::prepare_alone("spread", "spread");
    cluster.create(json!({}));
    let (workload, nodes) = (cluster.start_workload(10_000), cluster.nodes());
    assert!(nodes.chunks(2).all(|shard| hosts(shard).len() == 2), "{nodes:?}");
    assert_eq!(hosts(primaries(&nodes)).len(), 3);
    let replica = nodes.iter().find(|node| node["role"] == "replica").unwrap();
    let epoch = || cluster.redis(replica, "CLUSTER INFO").lines().find(|it| it.contains("my_epoch")).map(str::to_owned);
    let epoch_before = epoch();
    assert_eq!(cluster.redis(replica, "CLUSTER FAILOVER"), "OK");
    until("the operator to even the primaries out again", || {
        let has_stood = epoch() != epoch_before;
        let roles: Vec<&Value> = nodes.iter().filter(|it| cluster.redis(it, "ROLE").starts_with("master")).collect();
        (has_stood && roles.len() == 3 && hosts(roles).len() == 3).then_some(())
    });

    let (host, pods) = (hosts(&nodes).pop_last().unwrap(), cluster.pods("metadata.uid"));
    let cordoned = cordon(&host);
    cluster.nodes_when(|nodes| !hosts(primaries(nodes)).contains(&host));
    assert_eq!(cluster.pods("metadata.uid"), pods);
    run(&format!(
        "kubectl drain {host} --pod-selector=app.kubernetes.io/instance=spread --delete-emptydir-data --timeout=180s"
    ));
    cluster.nodes_when(|nodes| !hosts(nodes).contains(&host));
    drop(cordoned);

    let _cordoned = cordon("--selector=kubernetes.io/hostname");
    cluster.edit(json!({"shards": 4})).unwrap();
    cluster.status_when(|status| says(status, "Node 3-0 is not running: 0/"));
    cluster.edit(json!({"shards": 3})).unwrap();
    assert_eq!(cluster.nodes().len(), 6);
    workload.assert_nothing_failed();
}

/// Two nodes cannot vote, so only the operator could promote.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_primary_that_is_cut_off_is_replaced_only_once_its_host_is_declared_gone() {
    let cluster = Cluster::prepare_alone("cut", "cache");
    let working = run(&format!("kubectl -n slotwise-system get pod/{} -o jsonpath={{.spec.nodeName}}", leader()));
    let host = if working == "host-2" { "host-3" } else { "host-2" };
    let pair = json!([{"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": ["host-1", host]}]}]);
    let affinity =
        json!({"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": pair}}});
    cluster.create(json!({"shards": 1, "podTemplate": {"spec": {"affinity": affinity}}}));
    let nodes = cluster.nodes();
    let far = nodes.iter().position(|node| node["host"] == host).unwrap();
    cluster.redis(&nodes[far], "CLUSTER FAILOVER");
    cluster.nodes_when(|nodes| nodes[far]["role"] == "primary");
    cluster.redis(&nodes[far], "SET kept yes");
    until("the write to reach the replica", || (cluster.redis(&nodes[1 - far], "DBSIZE") == "1").then_some(()));

    run(&format!("ip link set {host} down"));
    let taint = format!("kubectl taint node {host} node.kubernetes.io/out-of-service=test:NoExecute");
    let _restored =
        Afterwards(format!("ip link set {host} up; {taint}-; kubectl wait --for=condition=Ready node/{host}"));
    cluster.status_when(|status| says(status, "does not answer"));
    let _cordoned = cordon(host);
    cluster.kubectl(&format!("delete pod/cache-0-{far} --force"));
    let replaced =
        |status: &Value| status["nodes"][far]["id"].is_string() && status["nodes"][far]["id"] != nodes[far]["id"];
    let status = cluster.status_when(|status| replaced(status) && says(status, "may still be running"));
    assert_eq!(status["nodes"][1 - far]["role"], "replica");

    run(&taint);
    assert_eq!(cluster.redis(&cluster.nodes()[1 - far], "GET kept"), "yes");
}
