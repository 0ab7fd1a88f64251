//! Measures, and asserts nothing about speed. Run it alone: `make bench-operator`.

use std::thread::sleep;
use std::time::{Duration, SystemTime};

use serde_json::json;

use crate::harness::{Cluster, operator_metric, resource, until};

const DAY_SECONDS: f64 = 86_400.0;
const IDLE: Duration = Duration::from_secs(60);

/// The seconds since midnight, from a line that starts like `2030-01-01T10:20:30.456Z`.
fn time_of_day(line: &str) -> f64 {
    let time = line.split(['T', 'Z']).nth(1).unwrap();
    time.split(':').fold(0.0, |seconds, part| seconds * 60.0 + part.parse::<f64>().unwrap())
}

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

fn time_to_ready(cluster: &Cluster) {
    let applied = now();
    cluster.apply(&resource("cache", json!({}))).unwrap();
    cluster.wait_ready();
    let ready = now();
    let since_start = |pod: &str| {
        let log = cluster.kubectl(&format!("logs {pod} --timestamps"));
        (ready - time_of_day(&log)).rem_euclid(DAY_SECONDS)
    };
    let since_last = cluster.pods("metadata.name").split(' ').map(since_start).fold(f64::MAX, f64::min);
    println!(
        "3 shards with replicas: Ready {:.1} s after apply, {since_last:.1} s after the last node started",
        ready - applied
    );
    cluster.kubectl("delete rdc/cache");
    cluster.kubectl("wait --for=delete pods --all --timeout=180s");
}

fn idle_cost(cluster: &Cluster, count: usize) {
    // Few at a time, or a small machine's kubelets fall behind.
    for batch in (0..count).collect::<Vec<_>>().chunks(20) {
        let spec = json!({"shards": 1, "replicasPerShard": 0});
        let items: Vec<_> = batch.iter().map(|number| resource(&format!("idle{number}"), spec.clone())).collect();
        cluster.apply(&json!({"apiVersion": "v1", "kind": "List", "items": items})).unwrap();
        until("the clusters", || (operator_metric("cluster_ready{") as usize > batch[batch.len() - 1]).then_some(()));
    }
    let requests = || ["", r#"{method="GET"}"#].map(|labels| operator_metric(&format!("api_requests_total{labels}")));
    // Budgets and StatefulSets take a moment to settle.
    sleep(IDLE / 4);
    let before = requests();
    sleep(IDLE);
    let after = requests();
    let (all, reads) = (after[0] - before[0], after[1] - before[1]);
    let megabytes = operator_metric("memory_resident_bytes") / 1e6;
    println!(
        "{count} resources: {megabytes:.0} MB; in an idle minute {reads} reads and {} writes, the lease's included",
        all - reads
    );
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn time_to_ready_memory_and_idle_traffic() {
    let cluster = Cluster::prepare_alone("benchmark", "cache");
    (0..3).for_each(|_| time_to_ready(&cluster));
    idle_cost(&cluster, 10);
    idle_cost(&cluster, 100);
}
