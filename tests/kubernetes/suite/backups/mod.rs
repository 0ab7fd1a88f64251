//! Backups and restores, against a real S3 server.

mod faults;
mod samples;
mod schedule;

use serde_json::{Value, json};

use crate::harness::{Cluster, operator_metric, primaries, resource, until};
use crate::s3::{S3, put_secret};

/// All clusters of a test share a password, so that its one client pod gets into each.
fn with_password(cluster: &Cluster, mut spec: Value) -> Value {
    put_secret(cluster, "password", json!({"password": "the-password"}));
    spec["auth"] = json!({"secretName": "password"});
    spec
}

/// Applies another cluster in the same namespace. Dropping it deletes that namespace.
fn sibling(first: &Cluster, test: &str, name: &str, spec: Value) -> Cluster {
    let cluster = first.beside(test, name);
    cluster.apply(&resource(name, with_password(&cluster, spec))).unwrap();
    cluster
}

fn ask_for_backup(cluster: &Cluster, name: &str, s3: &Value) -> Result<String, String> {
    let spec = json!({"cluster": cluster.name, "s3": s3});
    let kind = "RedisBackup";
    cluster
        .apply(&json!({"apiVersion": "slotwise.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec}))
}

fn backup_when(cluster: &Cluster, name: &str, holds: impl Fn(&Value) -> bool) -> Value {
    until("a backup's status", || {
        let found: Value = serde_json::from_str(&cluster.kubectl(&format!("get rdb/{name} -o json"))).unwrap();
        holds(&found["status"]).then(|| found["status"].clone())
    })
}

fn completed(cluster: &Cluster, name: &str) -> Value {
    let status = backup_when(cluster, name, |status| status["phase"] == "Completed" || status["phase"] == "Failed");
    assert_eq!(status["phase"], "Completed", "{status}");
    status
}

fn reasons(cluster: &Cluster, name: &str) -> String {
    cluster.kubectl(&format!("get events --field-selector involvedObject.name={name} -o jsonpath={{.items[*].reason}}"))
}

/// A Service's name and endpoints follow it a moment later.
fn wait_restored(cluster: &Cluster) -> Value {
    let status = cluster.status_when(|status| status["phase"] == "Ready" || status["restore"]["phase"] == "Failed");
    assert_eq!(status["restore"]["phase"], "Completed", "{status}");
    // A connection that comes too early gets no answer at all.
    for service in [cluster.name.clone(), format!("{}-proxy", cluster.name)] {
        let ping = format!("(sleep 3; kill $$) >/dev/null 2>&1 & exec redis-cli -h {service} PING");
        until(&service, || cluster.try_kubectl("exec -i client -- sh", &ping).ok().filter(|reply| reply == "PONG"));
    }
    status
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_backup_under_load_restores_into_five_shards_and_into_a_synchronous_one() {
    const KEYS: usize = 10_000;
    let (source, server) = (Cluster::prepare("backup", "cache"), S3::private());
    let s3 = server.offer_to(&source);
    // Uncompressed, the bitmap makes one file too large for a single request.
    source.create(with_password(&source, json!({"backup": {"s3": s3}, "config": {"rdbcompression": "no"}})));
    samples::write(&source);
    let (samples, workload) = (samples::read(&source), source.start_workload(KEYS));
    let count = |cluster: &Cluster| -> usize { samples::ask(cluster, "DBSIZE")["(integer) ".len()..].parse().unwrap() };
    let before = until("some writes", || Some(count(&source)).filter(|&keys| keys > KEYS + 200));
    ask_for_backup(&source, "nightly", &Value::Null).unwrap();
    let backup = completed(&source, "nightly");
    workload.assert_nothing_failed();

    let manifest = std::fs::read(server.files(&backup).join("manifest.json")).unwrap();
    let manifest: Value = serde_json::from_slice(&manifest).unwrap();
    let parts = manifest["parts"].as_array().unwrap();
    assert!(parts.len() == 3 && parts.iter().all(|part| part["from_replica"] == true), "{manifest}");
    assert_eq!(backup["sizeBytes"], parts.iter().map(|part| part["bytes"].as_u64().unwrap()).sum::<u64>());
    assert!(backup["sizeBytes"].as_u64() > Some(9_000_000), "{backup}");
    let events = until("the last event", || Some(reasons(&source, "nightly")).filter(|it| it.contains("Completed")));
    assert_eq!(events, "Started Completed");
    source.status_when(|status| status["backup"]["lastCompleted"] == "nightly");
    assert!(operator_metric(&format!("cluster_backup_timestamp_seconds{{namespace=\"{}\"", source.namespace)) > 1e9);
    source.kubectl("delete rdc/cache");

    let five = json!({"shards": 5, "replicasPerShard": 0, "bootstrap": {"backup": "nightly"}});
    let one = json!({"shards": 1, "durability": "Sync", "bootstrap": {"s3": backup["s3"]}});
    let restored = [(sibling(&source, "backup", "five", five), 5), (sibling(&source, "backup", "one", one), 1)];
    for (cluster, shards) in &restored {
        let status = wait_restored(cluster);
        assert_eq!(cluster.checked_slot_counts().len(), *shards);
        assert_eq!(samples::read(cluster), samples);
        samples::assert_loaded(cluster, KEYS);
        assert!(count(cluster) >= before && status["restore"]["keys"] == count(cluster), "{status}");
        for node in cluster.nodes() {
            assert_eq!(cluster.redis(&node, "FUNCTION LIST").matches("library_name").count(), 2);
        }
        println!("{}: {}", cluster.name, status["restore"]);
    }
    assert_eq!(count(&restored[0].0), count(&restored[1].0));
    let synchronous = restored[1].0.nodes();
    assert_eq!(primaries(&synchronous)[0]["inSync"].as_array().map(Vec::len), Some(1), "{synchronous:?}");
    let refusal = restored[0].0.edit(json!({"bootstrap": {"backup": "other"}})).unwrap_err();
    assert!(refusal.contains("spec.bootstrap cannot change"), "{refusal}");
    assert!(ask_for_backup(&source, "nightly", &s3).unwrap_err().contains("spec cannot change"));
}
