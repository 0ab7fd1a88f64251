use serde_json::json;

use crate::harness::{Cluster, resource};

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_bad_resource_is_refused_with_the_name_of_the_field() {
    let cluster = Cluster::prepare("admission", "cache");
    let user = |name, rules| json!({"auth": {"users": [{"name": name, "secretName": "mine", "rules": rules}]}});
    for (spec, complaint) in [
        (json!({"shards": 0}), "spec.shards"),
        (json!({"shards": 501}), "spec.shards"),
        (json!({"shards": "three"}), "spec.shards"),
        (json!({"replicas": 1}), "spec.replicas"),
        (json!({"replicasPerShard": -1}), "spec.replicasPerShard"),
        (json!({"image": ""}), "spec.image"),
        (json!({"config": {"port": 1}}), "spec.config.port is managed by the operator"),
        (json!({"config": {"requirepass": "x"}}), "spec.config.requirepass is managed by the operator"),
        (json!({"config": {"hz 1\nport": 1}}), "spec.config"),
        (json!({"config": {"PORT": 1}}), "spec.config.PORT is not a setting name"),
        (json!({"config": {"hz": "1\nport 1"}}), "spec.config.hz"),
        (json!({"storage": {}}), "spec.storage.size"),
        (json!({"storage": {"size": "1GB"}}), "spec.storage.size must be a size"),
        (json!({"resources": {"limits": {"memory": "lots"}}}), "spec.resources.limits.memory"),
        (json!({"auth": {"enabled": false, "secretName": "mine"}}), "spec.auth.secretName"),
        (json!({"crossSlot": true}), "spec.crossSlot needs spec.shards to be 1"),
        (user("default", "+get"), "name must not be default"),
        (user("a b", "+get"), "spec.auth.users[0].name"),
        (user("shop", "+get >password"), "the password goes in the Secret"),
        (user("shop", "+get\nuser x on nopass"), "rules must be one line"),
        (json!({"bootstrap": {}}), "spec.bootstrap needs either backup or s3"),
        (json!({"backup": {"schedule": "@daily"}}), "spec.backup.s3"),
        (json!({"tls": {"requireClientCertificates": true}}), "needs spec.tls.secretName"),
    ] {
        let refusal = cluster.apply(&resource("cache", spec)).unwrap_err();
        assert!(refusal.contains(complaint), "{refusal}");
    }
    for name in [&"n".repeat(49), "1st", "a.b", "cache-nodes"] {
        assert!(cluster.apply(&resource(name, json!({}))).unwrap_err().contains("metadata.name must"));
    }
    cluster.kubectl(concat!("apply --dry-run=server -f ", env!("CARGO_MANIFEST_DIR"), "/../../deploy/examples"));

    // Without its Secret this cluster starts no pod.
    cluster.apply(&resource("cache", json!({"storage": {"size": "2Gi"}, "auth": {"secretName": "absent"}}))).unwrap();
    assert_eq!(cluster.status_when(|status| status["phase"] == "Blocked")["message"], "Secret absent does not exist");
    for (edit, complaint) in [
        (json!({"storage": {"size": "2000Mi"}}), "spec.storage.size cannot shrink"),
        (json!({"storage": {"storageClassName": "fast"}}), "spec.storage.storageClassName cannot change"),
        (json!({"storage": null}), "spec.storage cannot be added or removed"),
        (json!({"tls": {}}), "spec.tls cannot be added or removed"),
        (json!({"bootstrap": {"backup": "nightly"}}), "spec.bootstrap cannot be added or removed"),
        (json!(null), "spec.storage cannot be added or removed"),
    ] {
        let refusal = cluster.edit(edit).unwrap_err();
        assert!(refusal.contains(complaint), "{refusal}");
    }
    assert!(cluster.try_kubectl("scale rdc/cache --replicas=0", "").unwrap_err().contains("spec.shards"));
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_service_of_the_same_name_is_left_alone() {
    let cluster = Cluster::prepare("clash", "cache");
    cluster.kubectl("create service clusterip cache --tcp=80");
    cluster.apply(&resource("cache", json!({"shards": 1, "replicasPerShard": 0}))).unwrap();
    let status = cluster.status_when(|status| status["phase"] == "Blocked");
    assert_eq!(status["message"], "Service cache exists already, and does not belong to this cluster");
    assert_eq!(cluster.kubectl("get service/cache -o jsonpath={.spec.ports[*].port}"), "80");
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_pod_that_is_refused_blocks_with_the_cause_until_it_is_mended() {
    let cluster = Cluster::prepare("refused", "cache");
    let template = json!({"spec": {"priorityClassName": "absent"}});
    cluster.apply(&resource("cache", json!({"shards": 1, "replicasPerShard": 0, "podTemplate": template}))).unwrap();
    let status = cluster.status_when(|status| status["phase"] == "Blocked");
    assert!(status["message"].as_str().unwrap().contains("no PriorityClass with name absent"), "{status}");
    cluster.edit(json!({"podTemplate": null})).unwrap();
    cluster.status_when(|status| status["phase"] == "Ready");
}
